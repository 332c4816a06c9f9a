"""Running tasks as compiled programs, with one transfer back for each call."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial, wraps
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rdted_jax.core.arrays.flat_tracing import flat_tracing
from rdted_jax.core.sample.rows import Data
from rdted_jax.engine import device_rows
from rdted_jax.engine.chunks import chunk_size, in_parallel
from rdted_jax.engine.hardware import on_cpu
from rdted_jax.engine.memory import smaller
from rdted_jax.engine.program import Program
from rdted_jax.engine.runner import NUMPY, Call, Rows, SortedBatch, Task, joined


class JaxRunner:
    """The `Runner` that compiles."""

    def __call__(self, task: Task, *arguments: Any, **static: Any) -> Any:
        """Run `task` and fetch its result."""
        return _fetch(False, task, *arguments, **static)

    def hold(self, task: Task, *arguments: Any, **static: Any) -> tuple[Any, Any]:
        """Leave the first of a task's two results on the device, and fetch the second."""
        held, packed = _holding(task)(*arguments, **static)
        return held, packed.unpack()

    def in_chunks(self, run: Callable[[Call, Rows], Any], count: int, weight: int) -> Any:
        """Run chunks in threads. The last repeats an item, so that one program serves all."""
        size = chunk_size(weight, count)
        done = 0
        parts = []

        def chunk(size: int, start: int) -> Any:
            rows: Rows = slice(start, start + size)  # which copies nothing
            if start + size > count:
                rows = np.minimum(np.arange(start, start + size), count - 1)
            return run(partial(_fetch, True), rows)

        while done < count:
            map_chunks = map if count <= size else in_parallel
            try:
                for part in map_chunks(partial(chunk, size), range(done, count, size)):
                    parts.append(part)
                    done += size
            except Exception as error:
                size = smaller(size, error)
        return joined(parts, count)

    def datasets(self, batch: Data, rows: Rows) -> Data:
        """Return some datasets of a batch, moved to the accelerator if there is one."""
        return (NUMPY if on_cpu() else device_rows).datasets(batch, rows)

    def arranged(self, data: Data, direction: float, length: int) -> SortedBatch:
        """Sort datasets on the accelerator or, on a CPU, in NumPy, which is much faster there."""
        return (NUMPY if on_cpu() else device_rows).arranged(data, direction, length)


def _fetch(chunked: bool, task: Task, *arguments: Any, **static: Any) -> Any:
    # Joining chunks copies them anyway.
    return _packing(task, chunked)(*arguments, **static).unpack(copy=not chunked)


@cache
def _packing(task: Task, chunked: bool) -> Program:
    @wraps(task)
    def packed(*arguments: Any, **static: Any) -> _Packed:
        with flat_tracing():
            return _Packed.of(task(*arguments, **static))

    return Program(packed, chunked)


@cache
def _holding(task: Task) -> Program:
    @wraps(task)
    def half_packed(*arguments: Any, **static: Any) -> tuple[Any, _Packed]:
        with flat_tracing():
            held, fetched = task(*arguments, **static)
            return held, _Packed.of(fetched)

    return Program(half_packed)


@dataclass(frozen=True, eq=False)
class _Packing:
    """Where a pytree's leaves lie in one array."""

    structure: Any
    leaves: tuple  # each leaf's slice, shape and dtype


@jax.tree_util.register_dataclass
@dataclass
class _Packed:
    """A pytree flattened into one float64 array, since each array costs a transfer."""

    flat: jax.Array
    packing: _Packing = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any) -> "_Packed":
        """Flatten `tree` inside a traced function."""
        leaves, structure = jax.tree.flatten(tree)
        flat = jnp.concatenate([leaf.ravel().astype(jnp.float64) for leaf in leaves])
        places = tuple(
            (slice(end - leaf.size, end), leaf.shape, leaf.dtype)
            for leaf, end in zip(leaves, accumulate(leaf.size for leaf in leaves), strict=True)
        )
        return cls(flat, _Packing(structure, places))

    def unpack(self, copy: bool = True) -> Any:
        """Rebuild the pytree from NumPy arrays, which are read-only without a `copy`."""
        flat = (np.array if copy else np.asarray)(self.flat)
        leaves = []
        for place, shape, dtype in self.packing.leaves:
            leaves.append(flat[place].reshape(shape).astype(dtype, copy=False))
        return self.packing.structure.unflatten(leaves)

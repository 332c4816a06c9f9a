"""Feeding programs from the host: chunks on all CPU cores, and one transfer back for each."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from math import prod
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")


def on_cpu() -> bool:
    """Say whether JAX computes on the CPU."""
    return jax.default_backend() == "cpu"


@jax.tree_util.register_dataclass
@dataclass
class Packed:
    """A pytree flattened into one float64 array, since each array costs a transfer."""

    flat: jax.Array
    structure: Any = field(metadata={"static": True})
    leaves: tuple = field(metadata={"static": True})  # each leaf's shape and dtype

    @classmethod
    def of(cls, tree: Any) -> "Packed":
        """Flatten `tree` inside a traced function."""
        leaves, structure = jax.tree.flatten(tree)
        flat = jnp.concatenate([leaf.ravel().astype(jnp.float64) for leaf in leaves])
        return cls(flat, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    def unpack(self) -> Any:
        """Rebuild the pytree from NumPy arrays, keeping any leading axes that vmap added."""
        flat, leaves, start = np.array(self.flat), [], 0
        for shape, dtype in self.leaves:
            part = flat[..., start : start + prod(shape)]
            leaves.append(part.reshape(flat.shape[:-1] + shape).astype(dtype, copy=False))
            start += prod(shape)
        return jax.tree.unflatten(self.structure, leaves)


def workers() -> int:
    """Return how many chunks to run at once. XLA barely splits small kernels over CPU cores."""
    if not on_cpu():
        return 2
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process: starting threads would cost as much as a small sweep."""
    return ThreadPoolExecutor(workers(), thread_name_prefix="rdted")


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map `function` over `items` in threads, in order, with a bounded number in flight."""
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(_pool(os.getpid()).submit(function, item))
            if len(pending) > 2 * workers():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def chunk_size(rows: int, vce: str = "nn") -> int:
    """Return how many datasets of `rows` rows to vmap at once: a CPU wants them in its cache."""
    rows *= 5 if vce in ("cr2", "cr3") else 1  # these hold a dozen more values per row
    # Not a power of two: arrays a whole number of pages apart evict each other from the cache.
    return max(1, (128_000 if on_cpu() else 8_000_000) // max(rows, 512))


def chunk_rows(start: int, size: int, length: int) -> np.ndarray:
    """Return a chunk's indices. The last one repeats, so that every chunk has one shape."""
    return np.minimum(np.arange(start, start + size), length - 1)


def joined(chunks: Iterable[Any], length: int) -> Any:
    """Concatenate pytrees along their leading axis and cut off the last chunk's padding."""
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:length], *chunks)

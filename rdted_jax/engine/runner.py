"""The `Runner` interface of a back end, and its implementation on NumPy."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from rdted_jax.core.arrays import tree_map, using_numpy
from rdted_jax.core.sample.rows import Data
from rdted_jax.engine.host_sort import lay_out
from rdted_jax.inputs.many_datasets import complete_rows

# A function of the core's arrays. Positional arguments may be traced, and keywords are static.
Task: TypeAlias = Callable[..., Any]
Call: TypeAlias = Callable[..., Any]  # of a task and its arguments
Rows: TypeAlias = "slice | np.ndarray"

_CHUNK_ROWS = 1 << 18


class SortedBatch(NamedTuple):
    """Some datasets of a batch, in the layout."""

    data: Data
    ties: bool
    complete: np.ndarray  # each one's count of complete rows


class Runner(Protocol):
    """A way to run tasks. Results come back as NumPy arrays."""

    def __call__(self, task: Task, *arguments: Any, **static: Any) -> Any:
        """Run `task`."""

    def hold(self, task: Task, *arguments: Any, **static: Any) -> tuple[Any, Any]:
        """Run a task with two results, of which the first is only for further tasks."""

    def in_chunks(self, run: Callable[[Call, Rows], Any], count: int, weight: int) -> Any:
        """Join `run(call, rows)` over chunks of `count` items, each as heavy as `weight` rows."""

    def datasets(self, batch: Data, rows: Rows) -> Data:
        """Return some datasets of a batch, in the place where this runner sorts them."""

    def arranged(self, data: Data, direction: float, length: int) -> SortedBatch:
        """Sort datasets into the layout. Their x is measured from the cutoff."""


class NumpyRunner:
    """The `Runner` that computes on NumPy, with no compilation."""

    def __call__(self, task: Task, *arguments: Any, **static: Any) -> Any:
        """Run `task` on NumPy."""
        with using_numpy():
            return task(*arguments, **static)

    hold = __call__

    def in_chunks(self, run: Callable[[Call, Rows], Any], count: int, weight: int) -> Any:
        """Run chunks in turn: small NumPy calls hold the interpreter's lock."""
        size = max(1, _CHUNK_ROWS // weight)
        starts = range(0, count, size)
        return joined((run(self, slice(start, start + size)) for start in starts), count)

    def datasets(self, batch: Data, rows: Rows) -> Data:
        """Return some datasets of a batch as NumPy arrays."""
        return tree_map(lambda column: np.asarray(column)[rows], batch)

    def arranged(self, data: Data, direction: float, length: int) -> SortedBatch:
        """Sort on the host."""
        chunk, complete = complete_rows(data)
        laid_out, _, ties = lay_out(chunk, direction, length)
        return SortedBatch(laid_out, ties, complete)


NUMPY = NumpyRunner()


def joined(chunks: Iterable[Any], length: int) -> Any:
    """Concatenate pytrees along their leading axis and cut off the last chunk's padding."""
    return tree_map(lambda *parts: np.concatenate(parts)[:length], *chunks)

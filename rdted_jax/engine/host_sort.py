"""Padding and sorting on the host, where NumPy sorts far faster than XLA does on a CPU."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rdted_jax.core.sample import layout
from rdted_jax.core.sample.rows import WIDE, Data

_SMALL_BUCKETS = (1024, 2048, 8192)
_MAGNITUDE = (1 << 63) - 1  # a float's bits but for its sign
_BEYOND_CACHE = 1 << 19  # rows
_ROWS_PER_SWAP = 128  # with fewer, finding the runs costs more than sorting all rows again


class LaidOut(NamedTuple):
    """Datasets in the core's sorted layout, as NumPy arrays with a leading dataset axis."""

    data: Data
    order: np.ndarray  # each row's position in the padded, flattened input
    ties: bool


class HostRows(NamedTuple):
    """One dataset in the layout, on the host. `DeviceRows` is its twin on an accelerator."""

    data: Data
    order: np.ndarray  # each slot's position among the complete rows

    @property
    def on_device(self) -> bool:
        """Whether an accelerator holds the columns."""
        return False

    @property
    def anywhere(self) -> Data:
        """The columns where they are: for compiled programs, and for their shapes."""
        return self.data


def bucket(n: int) -> int:
    """Round `n` up to one of few lengths, so that samples of similar size share a program."""
    if n <= _SMALL_BUCKETS[-1]:
        return next(size for size in _SMALL_BUCKETS if n <= size)
    return tight_bucket(n, steps=2 if n < 1 << 20 else 8)


def tight_bucket(n: int, steps: int = 4) -> int:
    """Round `n` up to one of `steps` lengths per doubling."""
    step = max(32, (1 << (n - 1).bit_length()) // (2 * steps))
    return layout.padded_length(-(-n // step) * step)


def lay_out(data: Data, direction: float, length: int) -> LaidOut:
    """Sort (datasets, n) columns, whose x is measured from the cutoff and NaN in unused rows."""
    datasets, n = data.x.shape

    def padded(column: np.ndarray, fill: float = 0) -> np.ndarray:
        rows = np.empty((datasets, length, *column.shape[2:]), column.dtype)
        rows[:, :n] = column
        rows[:, n:] = fill
        return rows

    # The sign bit says which side a row is on, so a zero takes the treated side's sign.
    z = padded(data.x, np.nan)
    z[z == 0] = 0.0 * direction
    order, z, ties = _sort(z)

    def gather(column: np.ndarray | None) -> np.ndarray | None:
        if column is None:
            return None
        if column.ndim == 3 and column.shape[-1] > WIDE:  # a column at a time saves a whole copy
            rows = np.empty((column.shape[-1], datasets, length))
            for j in range(len(rows)):
                rows[j] = gather(column[..., j])
            return np.moveaxis(rows, 0, -1)
        return _take(padded(column).reshape(-1, *column.shape[2:]), order)

    y, _, *others = data
    return LaidOut(Data(gather(y), z, *map(gather, others)), order, ties)


def _sort(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the flat positions that lay out each row of `z`, the result, and if it has ties."""
    # Sorting keys that carry their position in the low bits is three times faster than argsort.
    low = (1 << (z.size - 1).bit_length()) - 1
    keys = _keys(z)
    keys &= ~low
    keys |= np.arange(z.size).reshape(z.shape)
    keys.sort(axis=1)
    order = keys & low
    z = _take(z.ravel(), order)

    # Within a side z now falls, but values that differ only in those bits may be swapped.
    swapped = z[:, 1:] > z[:, :-1]
    if np.count_nonzero(swapped):
        swapped &= np.signbit(z[:, 1:]) == np.signbit(z[:, :-1])
        for row in np.flatnonzero(swapped.any(axis=1)):
            positions = np.flatnonzero(swapped[row])
            few = len(positions) * _ROWS_PER_SWAP < z.shape[1]
            part = row, _runs(keys[row], positions, low) if few else slice(None)
            resorted = _keys(z[part]).argsort(kind="stable")  # linear on nearly sorted values
            z[part] = z[part][resorted]
            order[part] = order[part][resorted]
    return order, z, bool(np.count_nonzero(z[:, 1:] == z[:, :-1]))


def _runs(keys: np.ndarray, slots: np.ndarray, low: int) -> np.ndarray:
    """Return all slots whose sorted key equals that of one of `slots`, but for the `low` bits."""
    tops = np.unique(keys[slots] & ~low)
    starts, stops = keys.searchsorted(tops), keys.searchsorted(tops | low, "right")
    lengths = stops - starts
    return np.repeat(stops - lengths.cumsum(), lengths) + np.arange(lengths.sum())


def _take(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Gather rows. A long gather waits for memory, so a second thread takes half."""
    if order.size >= _BEYOND_CACHE:
        flat = order.ravel()
        half = order.size // 2
        rows = np.empty((len(flat), *values.shape[1:]), values.dtype)
        # The pool of `chunks` loads JAX, and may be running this very call. No thread can start
        # once the main one has ended.
        with suppress(RuntimeError), ThreadPoolExecutor(1) as pool:
            first = pool.submit(values.take, flat[:half], 0, rows[:half], "clip")
            values.take(flat[half:], 0, rows[half:], "clip")
            first.result()
            return rows.reshape(*order.shape, *values.shape[1:])
    return values.take(order, axis=0, mode="clip")


def _keys(z: np.ndarray) -> np.ndarray:
    """Return integers that order floats as left near→far, NaN, right far→near."""
    bits = z.view(np.int64)
    key = ~bits
    key >>= 63
    key &= _MAGNITUDE
    key ^= bits
    return key

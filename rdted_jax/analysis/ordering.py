"""Padding and sorting on the host, where NumPy sorts far faster than XLA does on a CPU."""

from typing import NamedTuple

import numpy as np

from rdted_jax.core import layout
from rdted_jax.core.sample import Data

_SMALL_BUCKETS = (1024, 2048, 8192)


class LaidOut(NamedTuple):
    """Datasets in the core's sorted layout, as NumPy arrays with a leading dataset axis."""

    data: Data
    order: np.ndarray  # the original position of each row; positions from n on are padding
    ties: bool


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
    z = np.full((datasets, length), np.nan)
    # The sign bit says which side a row is on, so a zero takes the treated side's sign.
    if direction > 0:
        np.add(data.x, 0.0, out=z[:, :n])
    else:
        np.negative(0.0 - data.x, out=z[:, :n])
    order, z = _sort(z)
    flat = np.minimum(order, n - 1)  # padding repeats a row, and its NaN x hides it
    flat += np.arange(0, datasets * n, n)[:, None]

    def gather(column: np.ndarray | None) -> np.ndarray | None:
        if column is None:
            return None
        return column.reshape(datasets * n, *column.shape[2:]).take(flat, axis=0, mode="wrap")

    columns = Data._make(map(gather, data._replace(x=None)))
    return LaidOut(columns._replace(x=z), order, bool((z[:, 1:] == z[:, :-1]).any()))


def _sort(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Order rows left near→far, NaN, right far→near. `z` is overwritten."""
    key = _flip_positive(z.view(np.int64))
    length = key.shape[1]
    # Sorting keys that carry their position in the low bits is three times faster than argsort.
    low = (1 << (length - 1).bit_length()) - 1
    order = key & ~low
    order |= np.arange(length)
    order.sort(axis=1)
    order &= low
    key = key.take(order + np.arange(0, key.size, length)[:, None], mode="wrap")
    # Values that differ only in those bits may be swapped; a merge sort mends that in linear time.
    for row in np.flatnonzero((key[:, 1:] < key[:, :-1]).any(axis=1)):
        mend = key[row].argsort(kind="stable")
        key[row], order[row] = key[row, mend], order[row, mend]
    return order, _flip_positive(key).view(np.float64)


def _flip_positive(bits: np.ndarray) -> np.ndarray:
    """Reverse, in place, the integer order of the floats whose sign bit is clear."""
    mask = ~bits
    mask >>= 63
    mask &= np.iinfo(np.int64).max
    bits ^= mask
    return bits

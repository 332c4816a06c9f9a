"""The sorted layout: left rows near→far, then unused rows, then right rows far→near.

Both sides share one array of static length, and any window is a run from one of its ends.
A row's *rank* counts from its own end. Left and right are an axis of length 2, in that order.
"""

import numpy as np

from rdted_jax.core.arrays import Array, xp

SIDES = np.array([False, True])


def block_size(n: int) -> int:
    """Return the rows per block of the power-sum table: 32, rising to 512 for long samples."""
    return min(512, max(32, (1 << (n - 1).bit_length()) // 1024))


def padded_length(n: int) -> int:
    """Round `n` up to whole blocks."""
    return max(1, -(-n // block_size(n))) * block_size(n)


def on_right(z: Array, direction: Array) -> Array:
    """Say which rows are on the right. A row at the cutoff is on the side of `direction`."""
    return (z > 0) | ((z == 0) & (direction > 0))


def row_at(rank: Array, length: int) -> Array:
    """Convert ranks, whose last two axes are (side, any), to positions inside the array."""
    rank = xp.clip(rank, 0, length - 1)
    return xp.where(SIDES[:, None], length - 1 - rank, rank)


def first_rows(count: Array, length: int) -> Array:
    """Return a (..., side, row) mask of the `count` nearest rows of each side."""
    position = xp.arange(length, dtype=xp.int32)
    return xp.where(SIDES[:, None], length - 1 - position, position) < count[..., None]


def side_signs(powers: int, dtype: np.dtype) -> np.ndarray:
    """Return (side, j) signs that turn a coefficient on distanceʲ into one on zʲ."""
    return (np.array([[-1], [1]]) ** np.arange(powers)).astype(dtype)

"""The sorted layout: left rows near→far, then unused rows, then right rows far→near.

Both sides share one array of static length, and any window is a run from one of its ends.
A row's *rank* counts from its own end. Left and right are an axis of length 2, in that order.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

SIDES = np.array([False, True])


def block_size(n: int) -> int:
    """Return the rows per block of the power-sum table: 32, rising to 512 for long samples."""
    return min(512, max(32, (1 << (n - 1).bit_length()) // 1024))


def padded_length(n: int) -> int:
    """Round `n` up to whole blocks."""
    return max(1, -(-n // block_size(n))) * block_size(n)


def on_right(z: Array, direction: Array) -> Array:
    """Say which rows are on the right. A row at the cutoff is on the treated side."""
    return (z > 0) | ((z == 0) & (direction > 0))


def sort_order(z: Array, direction: Array) -> Array:
    """Return the permutation that lays out `z`, with NaN rows in the middle."""
    integer = jnp.int64 if z.dtype == jnp.float64 else jnp.int32
    # Non-negative floats order as their bits do, and integer keys sort faster.
    bits = lax.bitcast_convert_type(jnp.abs(lax.stop_gradient(z)), integer)
    key = jnp.where(on_right(z, direction), ~bits, bits) ^ jnp.iinfo(integer).min
    return jnp.argsort(key)


def order_of_ascending(z: Array) -> Array:
    """Return `sort_order` for ascending `z` with any NaN at its end, when right is treated."""
    left, length = jnp.sum(z < 0, dtype=jnp.int32), len(z)
    slot = jnp.arange(length, dtype=jnp.int32)
    return jnp.where(slot < left, left - 1 - slot, length - 1 + left - slot)


def row_at(rank: Array, length: int) -> Array:
    """Convert ranks, whose last two axes are (side, any), to positions inside the array."""
    rank = jnp.clip(rank, 0, length - 1)
    return jnp.where(SIDES[:, None], length - 1 - rank, rank)


def take(rows: Array, position: Array) -> Array:
    """Gather positions known to be in bounds from the last axis."""
    return rows.at[..., position].get(mode="promise_in_bounds", wrap_negative_indices=False)


def first_rows(count: Array, length: int) -> Array:
    """Return a (..., side, row) mask of the `count` nearest rows of each side."""
    position = jnp.arange(length, dtype=jnp.int32)
    return jnp.where(SIDES[:, None], length - 1 - position, position) < count[..., None]


def side_signs(powers: int, dtype: np.dtype) -> np.ndarray:
    """Return (side, j) signs that turn a coefficient on distanceʲ into one on zʲ."""
    return (np.array([[-1], [1]]) ** np.arange(powers)).astype(dtype)

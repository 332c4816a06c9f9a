"""Putting traced data into the sorted layout. Data on the host is sorted by the engine."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from rdted_jax.core.arrays import ops
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.rows import Data


def pad_rows(data: Data, length: int) -> Data:
    """Append missing rows up to `length`."""

    def pad(column: Array) -> Array:
        fill = jnp.nan if jnp.issubdtype(column.dtype, jnp.floating) else 0
        widths = [(0, length - len(column))] + [(0, 0)] * (column.ndim - 1)
        return jnp.pad(column, widths, constant_values=fill)

    return jax.tree.map(pad, data)


def lay_out(data: Data, cutoff: Array, direction: Array, *, ascending: bool = False) -> Data:
    """Pad `data` to whole blocks and sort it on the device. Incomplete rows get a NaN in x.

    `ascending` promises strictly increasing x, then any padding, and a treated right side. It saves
    the sort.
    """
    data = pad_rows(data, layout.padded_length(len(data.x)))
    if ascending:
        # A broken promise must fail the fit, which it does with no rows left.
        usable = jnp.all((data.x[1:] > data.x[:-1]) | jnp.isnan(data.x[1:]))
        order = _order_of_ascending(data.x - cutoff)
    else:
        usable = ~jnp.isnan(jnp.column_stack(jax.tree.leaves(data._replace(cluster=None)))).any(1)
        order = _sort_order(jnp.where(usable, data.x - cutoff, jnp.nan), direction)
    data = data._replace(x=jnp.where(usable, data.x, jnp.nan))
    return jax.tree.map(lambda column: ops.take(column.T, order).T, data)


def _sort_order(z: Array, direction: Array) -> Array:
    """Return the permutation that lays out `z`, with NaN rows in the middle."""
    integer = jnp.int64 if z.dtype == jnp.float64 else jnp.int32
    # Non-negative floats order as their bits do, and integer keys sort faster.
    bits = lax.bitcast_convert_type(jnp.abs(lax.stop_gradient(z)), integer)
    key = jnp.where(layout.on_right(z, direction), ~bits, bits) ^ jnp.iinfo(integer).min
    return jnp.argsort(key)


def _order_of_ascending(z: Array) -> Array:
    """Return `_sort_order` for ascending `z` with any NaN at its end, when right is treated."""
    left, length = jnp.sum(z < 0, dtype=jnp.int32), len(z)
    slot = jnp.arange(length, dtype=jnp.int32)
    return jnp.where(slot < left, left - 1 - slot, length - 1 + left - slot)

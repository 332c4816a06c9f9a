"""Groups of rows that share a value of x."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from rdted_jax.core import layout
from rdted_jax.core.sample import Sample
from rdted_jax.options import Spec

FLOOR_VALUES = 10  # the mass-point floor is the distance of this distinct value


class Ties(NamedTuple):
    """The tie groups of a sample. Without ties, `group` and `size` are None."""

    group: Array | None  # each row's group
    size: Array | None  # each group's rows
    distinct: Array  # groups on each side
    start: Array  # (side, j): rank of the first row of the side's j-th distinct value


def find_ties(sample: Sample, spec: Spec) -> Ties:
    """Group the rows by side and distance."""
    nearest = jnp.arange(max(FLOOR_VALUES, spec.q + 3), dtype=jnp.int32)
    if not spec.ties:
        return Ties(None, None, sample.rows, jnp.stack([nearest, nearest]))
    length = sample.length
    position = jnp.arange(1, length, dtype=jnp.int32)
    boundary = (position == sample.rows[0]) | (position == length - sample.rows[1])
    begins = boundary | (sample.distance[1:] != sample.distance[:-1])
    group = jnp.cumsum(jnp.pad(begins, (1, 0)), dtype=jnp.int32)
    size = group_sums(jnp.ones_like(group), group)
    farthest = layout.take(group, layout.row_at(sample.rows[:, None] - 1, length))[:, 0]
    distinct = jnp.where(layout.SIDES, group[-1] - farthest, farthest) + 1
    near = jnp.where(layout.SIDES[:, None], group[-1] - nearest, nearest)
    near_size = layout.take(size, jnp.clip(near, 0, length - 1))
    start = jnp.sum(near_size[:, None] * (nearest[:, None] > nearest), axis=-1, dtype=jnp.int32)
    return Ties(group, size, distinct, start)


def group_sums(rows: Array, group: Array) -> Array:
    """Sum the last axis within each group."""
    slots = jnp.zeros_like(rows).at[..., group]
    return slots.add(
        rows, indices_are_sorted=True, mode="promise_in_bounds", wrap_negative_indices=False
    )

"""Finding the ties (mass points) in the running variable."""

from typing import NamedTuple

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.rows import Sample
from rdted_jax.options import StaticConfig

FLOOR_VALUES = 10  # the mass-point floor is the distance of this distinct value


class Ties(NamedTuple):
    """The tie groups of a sample. Without ties, `group` and `size` are None."""

    group: Array | None  # each row's group
    size: Array | None  # each group's rows
    distinct: Array  # groups on each side
    start: Array  # (side, j): rank of the first row of the side's j-th distinct value


def find_ties(sample: Sample, config: StaticConfig) -> Ties:
    """Group the rows by side and distance."""
    nearest = xp.arange(max(FLOOR_VALUES, config.q + 3), dtype=xp.int32)
    if not config.ties:
        return Ties(None, None, sample.rows, xp.stack([nearest, nearest]))
    length = sample.length
    position = xp.arange(1, length, dtype=xp.int32)
    boundary = (position == sample.rows[0]) | (position == length - sample.rows[1])
    begins = boundary | (sample.distance[1:] != sample.distance[:-1])
    group = ops.running_count(xp.pad(begins, (1, 0)))
    size = ops.group_sizes(group, length)
    farthest = ops.take(group, layout.row_at(sample.rows[:, None] - 1, length))[:, 0]
    distinct = xp.where(layout.SIDES, group[-1] - farthest, farthest) + 1
    near = xp.where(layout.SIDES[:, None], group[-1] - nearest, nearest)
    near_size = ops.take(size, xp.clip(near, 0, length - 1))
    start = xp.sum(near_size[:, None] * (nearest[:, None] > nearest), axis=-1, dtype=xp.int32)
    return Ties(group, size, distinct, start)


def group_sums(rows: Array, group: Array) -> Array:
    """Sum the last axis within each group."""
    return ops.sum_by(rows.T, group, len(group), ascending=True).T

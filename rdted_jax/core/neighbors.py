"""Nearest-neighbour residuals, with ties, as a fixed stencil over sorted rows."""

from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rdted_jax.core import layout
from rdted_jax.core.sample import Sample
from rdted_jax.core.ties import Ties, group_sums

SQRT_EPS = 2.0**-26  # gaps this close, relative to the larger, count as equal


class Neighborhoods(NamedTuple):
    """What the stencil reads of each row. Without ties, `size` and `total` are None."""

    distance: Array
    response: Array
    size: Array | None  # rows that share this row's x
    total: Array | None  # their summed response


def neighborhoods(sample: Sample, ties: Ties) -> Neighborhoods:
    """Give each row the size and the total of its tie group."""
    distance = lax.stop_gradient(sample.distance)
    if ties.group is None or ties.size is None:
        return Neighborhoods(distance, sample.response, None, None)
    size = layout.take(ties.size, ties.group).astype(distance.dtype)
    total = layout.take(group_sums(sample.response, ties.group), ties.group)
    return Neighborhoods(distance, sample.response, size, total)


def sample_residuals(rows: Neighborhoods, sample: Sample, neighbors: int) -> Array:
    """Return every row's residual when its whole side may serve as neighbours."""
    length = sample.length
    position = jnp.arange(length, dtype=jnp.int32)
    before = position - jnp.where(sample.right, length - sample.rows[1], 0)
    after = jnp.where(sample.right, length, sample.rows[0]) - 1 - position
    padded = jax.tree.map(lambda a: jnp.pad(a, [(0, 0)] * (a.ndim - 1) + [(neighbors,) * 2]), rows)
    return _stencil(padded, before, after, neighbors)


@partial(jax.jit, static_argnames="neighbors")
def edge_residuals(rows: Neighborhoods, rank: Array, neighbors: int) -> Array:
    """Return the residuals at the (side, J) last ranks of a window, from neighbours inside it.

    A row looks past the window's edge only while it has fewer than J neighbours, so only the last
    J rows can differ from `sample_residuals`. Negative ranks mean that the window is shorter.
    """
    around = rank[:, :1] + jnp.arange(-neighbors, 2 * neighbors, dtype=jnp.int32)
    position = layout.row_at(around, len(rows.distance))
    nearby = jax.tree.map(lambda values: layout.take(values, position), rows)
    return _stencil(nearby, rank, rank[:, -1:] - rank, neighbors)


def _stencil(rows: Neighborhoods, before: Array, after: Array, neighbors: int) -> Array:
    """Residuals of all but the J outer rows, each with `before` and `after` rows available."""
    width = before.shape[-1]

    def shifted(values: Array, offset: int) -> Array:
        return lax.slice_in_dim(values, neighbors + offset, neighbors + offset + width, axis=-1)

    offsets = [[way * step for step in range(1, neighbors + 1)] for way in (-1, 1)]
    distance = {k: shifted(rows.distance, k) for k in range(-neighbors, neighbors + 1)}
    gap, counts = {}, {}
    for way, available in zip(offsets, (before, after), strict=True):
        for k in way:
            counts[k] = exists = available >= abs(k)
            gap[k] = jnp.abs(distance[k] - distance[0])
            if rows.size is not None:
                # A tie group enters whole with its first row; its other rows only use up turns.
                first = distance[k] != distance[k - way[0]]
                counts[k], gap[k] = exists & first, jnp.where(first, gap[k], 0)
            gap[k] = jnp.where(exists, gap[k], jnp.inf)

    own = shifted(rows.response, 0)
    total = rows.response if rows.total is None else rows.total
    members = 1 if rows.size is None else shifted(rows.size, 0)
    difference = jnp.zeros_like(own) if rows.size is None else members * own - shifted(total, 0)
    for k, taken in _merge(gap, neighbors).items():
        size = jnp.ones_like(distance[0]) if rows.size is None else shifted(rows.size, k)
        joins = taken & counts[k]
        members += jnp.where(joins, size, 0)
        difference += jnp.where(joins, size * own - shifted(total, k), 0)
    return difference / jnp.sqrt(jnp.maximum(members * (members - 1), 1))


def _merge(gap: dict[int, Array], neighbors: int) -> dict[int, Array]:
    """Say which offsets a row takes, going to the nearer side (or both) until it has J rows.

    The walk visits states (rows taken before, rows taken after); following all of them as masks
    keeps the work free of gathers.
    """
    arrivals: dict[tuple[int, int], list[Array]] = {(0, 0): [jnp.asarray(True)]}
    taken: dict[int, list[Array]] = {k: [] for k in gap}
    for a, b in product(range(neighbors), repeat=2):
        if a + b >= neighbors:
            continue
        here = reduce(jnp.logical_or, arrivals[a, b])
        back = here & (gap[-a - 1] * (1 - SQRT_EPS) <= gap[b + 1])
        ahead = here & (gap[b + 1] * (1 - SQRT_EPS) <= gap[-a - 1])
        taken[-a - 1].append(back)
        taken[b + 1].append(ahead)
        arrivals.setdefault((a + 1, b), []).append(back & ~ahead)
        arrivals.setdefault((a, b + 1), []).append(ahead & ~back)
        arrivals.setdefault((a + 1, b + 1), []).append(back & ahead)
    return {k: reduce(jnp.logical_or, ways) for k, ways in taken.items()}

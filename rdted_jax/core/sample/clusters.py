"""Sums within clusters."""

from typing import NamedTuple

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.sample.rows import Sample
from rdted_jax.options import Spec


class Clusters(NamedTuple):
    """Cluster membership. A cluster that straddles the cutoff counts once on each side."""

    cell: Array  # each row's index into the flattened (side, cluster) grid
    nearest: Array  # (side, cluster): rank of the cluster's nearest row

    def among(self, size: Array) -> Array:
        """Count the clusters among each side's `size` nearest rows."""
        return xp.sum(self.nearest < size[:, None], axis=1, dtype=xp.int32)

    def sums(self, rows: Array) -> Array:
        """Sum the last axis within clusters, into leading axes (side, cluster)."""
        sums = ops.sum_by(xp.moveaxis(ops.stored(rows), -1, 0), self.cell, self.nearest.size)
        return sums.reshape(self.nearest.shape + rows.shape[:-1])

    def power_sums(self, counts: tuple[int, ...], distance: Array, values: tuple) -> Array:
        """Return `ops.power_sums` within clusters, with axes (sum, side, cluster)."""
        sums = ops.power_sums_by(counts, distance, values, self.cell, self.nearest.size)
        return sums.reshape(-1, *self.nearest.shape)


def find_clusters(sample: Sample, spec: Spec) -> Clusters | None:
    """Index the sample's clusters, if it has any."""
    if sample.cluster is None:
        return None
    length = sample.length
    cell = xp.where(sample.right, sample.cluster + spec.clusters, sample.cluster)
    position = xp.arange(length, dtype=xp.int32)
    rank = xp.where(sample.right, length - 1 - position, position)
    nearest = ops.least_by(xp.where(sample.used, rank, length), cell, 2 * spec.clusters, length)
    return Clusters(cell, nearest.reshape(2, -1))

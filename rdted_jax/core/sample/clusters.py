"""Sums within clusters, and the leverage corrections cr2 and cr3."""

from typing import NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, ops, tree_map, xp
from rdted_jax.core.arrays.linalg import antidiagonal_sums, horner
from rdted_jax.core.sample.rows import Sample
from rdted_jax.options import Spec

LEVERAGE_FLOOR = 1e-8
_POLES = 24  # enough for seven digits on eigenvalues from the floor to 1


class Clusters(NamedTuple):
    """Cluster membership. A cluster that straddles the cutoff counts once on each side."""

    cell: Array  # each row's index into the flattened (side, cluster) grid
    nearest: Array  # (side, cluster): rank of the cluster's nearest row

    def among(self, size: Array) -> Array:
        """Count the clusters among each side's `size` nearest rows."""
        return xp.sum(self.nearest < size[:, None], axis=1, dtype=xp.int32)

    def sums(self, rows: Array) -> Array:
        """Sum the last axis within clusters, into leading axes (side, cluster)."""
        sums = ops.sum_by(xp.moveaxis(rows, -1, 0), self.cell, self.nearest.size)
        return sums.reshape(self.nearest.shape + rows.shape[:-1])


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


def leverage_corrected(
    residual: Array, clusters: Clusters, distance: Array, weight: Array, basis: Array, vce: str
) -> Array:
    """Apply (I - H_gg)^(-1/2) for cr2, or (I - H_gg)^(-1) for cr3, to each cluster's residuals.

    H_gg has rank at most κ, so the correction adds one polynomial per cluster, found from the
    κ × κ share M of the cluster in the Gram matrix of the orthonormal `basis`.
    """
    size = basis.shape[-1]
    powers = weight * ops.monomials(distance, 2 * size - 1)
    moments = clusters.sums(powers[:size] * residual[:, None])
    # From here the clusters are the last axis, along which small matrices vectorise.
    products = antidiagonal_sums(basis[:, :, None, :, None] * basis[:, None, :, None, :])
    share = ops.einsum("sijl,sgl->sijg", products, clusters.sums(powers))
    score = ops.einsum("sij,sgcj->cisg", basis, moments)
    shared = [[share[:, i, j] for j in range(i + 1)] for i in range(size)]
    columns = [list(column) for column in score]

    # A term joins the total one step late: XLA does not vectorise a long update made in place.
    def add_pole(carry: tuple[list, list], pole: Array) -> tuple[tuple[list, list], None]:
        terms = [_solve(1 + pole[1], shared, [pole[0] * v for v in column]) for column in columns]
        return (tree_map(xp.add, *carry), terms), None

    zeros = tree_map(xp.zeros_like, columns)
    parts, _ = ops.scan(add_pole, (zeros, zeros), xp.asarray(_partial_fractions(vce), share.dtype))
    coordinates = xp.array(parts).sum(axis=0)
    polynomials = ops.einsum("sji,cjsg->icsg", basis, coordinates).reshape(size, len(residual), -1)
    return residual + horner(ops.take(polynomials, clusters.cell), distance)


def _partial_fractions(vce: str) -> np.ndarray:
    """Rows (w, τ) with Σ w / (1 - m + τ) = ((1 - m)^(-a) - 1) / m, the function to apply to M.

    For a = 1/2 they come from Hale, Higham and Trefethen's quadrature of the inverse root. Unlike
    an eigendecomposition, this is differentiable where eigenvalues repeat.
    """
    if vce == "cr3":
        return np.array([[1.0, 0.0]])
    from scipy.special import ellipj, ellipkm1

    ratio = 2.0**-28  # the nodes serve eigenvalues from 2 · ratio to 2, and 1 - ratio is exact
    step = ellipkm1(ratio) / _POLES
    sn, cn, _, _ = ellipj(step * (np.arange(_POLES) + 0.5), 1 - ratio)
    shift = 2 * ratio * (sn / cn) ** 2
    weight = 2 / np.pi * step * np.sqrt((2 * ratio + shift) * (1 + shift / 2))
    return np.column_stack([weight / (1 + shift), shift])


def _solve(diagonal: Array, share: list[list[Array]], right: list[Array]) -> list[Array]:
    """Solve (diagonal·I - share) x = right for all clusters, given the lower triangle of `share`.

    Entries are separate arrays, since XLA makes poor loops of slices this small.
    """
    size = len(right)
    lower = [[*(-entry for entry in row[:-1]), diagonal - row[-1]] for row in share]
    inverse = []
    for k in range(size):
        inverse.append(1 / xp.maximum(lower[k][k], LEVERAGE_FLOOR))
        for i in range(k + 1, size):
            factor = lower[i][k] * inverse[k]
            right[i] = right[i] - factor * right[k]
            for j in range(k + 1, i + 1):
                lower[i][j] = lower[i][j] - factor * lower[j][k]
    for k in reversed(range(size)):
        right[k] = (right[k] - sum(lower[i][k] * right[i] for i in range(k + 1, size))) * inverse[k]
    return right

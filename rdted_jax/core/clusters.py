"""Sums within clusters, and the leverage corrections cr2 and cr3."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rdted_jax.core import layout
from rdted_jax.core.linalg import einsum, hankel, horner, matmul, orthonormalize
from rdted_jax.core.sample import Sample
from rdted_jax.options import Spec

# Each step multiplies the inverse root by at most 1.5, and 1.5²³ is (1e-8)^(-1/2): the step count
# is also the floor on the eigenvalues of I - H_gg.
_ROOT_STEPS = 23


class Clusters(NamedTuple):
    """Cluster membership. A cluster that straddles the cutoff counts once on each side."""

    cell: Array  # each row's index into the flattened (side, cluster) grid
    nearest: Array  # (side, cluster): rank of the cluster's nearest row

    def among(self, size: Array) -> Array:
        """Count the clusters among each side's `size` nearest rows."""
        return jnp.sum(self.nearest < size[:, None], axis=1, dtype=jnp.int32)

    def sums(self, rows: Array) -> Array:
        """Sum the last axis within clusters, into leading axes (side, cluster)."""
        rows = jnp.moveaxis(rows, -1, 0)
        slots = jnp.zeros((self.nearest.size, *rows.shape[1:]), rows.dtype).at[self.cell]
        sums = slots.add(rows, mode="promise_in_bounds", wrap_negative_indices=False)
        return sums.reshape(self.nearest.shape + rows.shape[1:])


def find_clusters(sample: Sample, spec: Spec) -> Clusters | None:
    """Index the sample's clusters, if it has any."""
    if sample.cluster is None:
        return None
    length = sample.length
    cell = jnp.where(sample.right, sample.cluster + spec.clusters, sample.cluster)
    position = jnp.arange(length, dtype=jnp.int32)
    rank = jnp.where(sample.right, length - 1 - position, position)
    nearest = jnp.full(2 * spec.clusters, length, jnp.int32)
    nearest = nearest.at[cell].min(jnp.where(sample.used, rank, length), mode="promise_in_bounds")
    return Clusters(cell, nearest.reshape(2, -1))


def leverage_corrected(
    residual: Array, clusters: Clusters, distance: Array, weight: Array, basis: Array, vce: str
) -> Array:
    """Apply (I - H_gg)^(-1/2) for cr2, or (I - H_gg)^(-1) for cr3, to each cluster's residuals.

    H_gg has rank at most κ, so the correction adds one polynomial per cluster, found from the
    κ × κ share M of the cluster in the Gram matrix of the orthonormal `basis`.
    """
    size = basis.shape[-1]
    powers = weight * jnp.stack([distance**j for j in range(2 * size - 1)])
    basis = basis[:, None]
    share = matmul(matmul(basis, hankel(clusters.sums(powers), size)), basis.mT)
    score = matmul(basis, clusters.sums(powers[:size, None] * residual))
    identity = jnp.eye(size, dtype=share.dtype)
    root, inverse_root = _roots(identity - share)
    # The polynomial is ((1 - M)^(-a) - 1) / M applied to the score; this form does not divide by M.
    if vce == "cr2":
        factor = orthonormalize(identity + root, jnp.zeros_like(root[..., 0]))
        score = matmul(factor.mT, matmul(factor, score))
    else:
        score = matmul(inverse_root, score)
    polynomial = einsum("sgji,sgjc->cisg", basis, matmul(inverse_root, score))
    polynomial = polynomial.reshape(len(residual), size, -1)
    return residual + horner(layout.take(polynomial, clusters.cell), distance)


def _roots(matrix: Array) -> tuple[Array, Array]:
    """Square root and its inverse by Newton-Schulz steps, for eigenvalues in [0, 1].

    Unlike an eigendecomposition, this is differentiable where eigenvalues repeat.
    """
    shape, size = matrix.shape, matrix.shape[-1]
    matrix = jnp.moveaxis(matrix.reshape(-1, size, size), 0, -1)  # clusters last: they vectorise
    identity = jnp.broadcast_to(jnp.eye(size, dtype=matrix.dtype)[..., None], matrix.shape)

    def product(a: Array, b: Array) -> Array:
        return sum((a[:, k, None] * b[k] for k in range(1, size)), start=a[:, 0, None] * b[0])

    def step(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        root, inverse = pair
        update = 1.5 * identity - 0.5 * product(inverse, root)
        return product(root, update), product(update, inverse)

    root, inverse = lax.fori_loop(0, _ROOT_STEPS, step, (matrix, identity))
    return jnp.moveaxis(root, -1, 0).reshape(shape), jnp.moveaxis(inverse, -1, 0).reshape(shape)

"""A regression curve at several points, with the joint covariance of its estimates."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rdted_jax.core.kernels import KERNELS
from rdted_jax.core.linalg import einsum, epsilon, monomials, orthonormalize, positive
from rdted_jax.core.sample import Data

_MIN_PIVOT = 1e-9


class Curve(NamedTuple):
    """Local linear estimates of E[y | x] at each point."""

    estimate: Array
    estimate_bc: Array
    cov: Array  # robust, across points
    ok: Array  # whether each point had enough distinct values near it


def local_curve(
    data: Data, points: Array, treated: Array, direction: Array, h: Array, b: Array, *, kernel: str,
    clusters: int,
) -> Curve:  # fmt: skip
    """Fit at `points` from the cutoff, using only the treated or only the control rows at each.

    `data.x` is measured from the cutoff, NaN in unused rows. The bias correction is a local
    quadratic at `b`, whose hc2 residuals give the scores. Fits that share rows are correlated.
    """
    used = ~jnp.isnan(data.x)
    z = jnp.where(used, data.x, 0)
    centre = data.y[0]
    y = jnp.where(used, data.y - centre, 0)
    weight = jnp.where(used, 1.0 if data.weights is None else data.weights, 0)

    def at(target: tuple[Array, Array]) -> tuple[Array, Array, Array, Array]:
        point, side = target
        u = jnp.clip((z - point) / jnp.maximum(h, b), -2, 2)
        powers = monomials(u, 3)
        allowed = jnp.where((direction * z >= 0) == side, weight, 0)

        def weights(bandwidth: Array, size: int) -> tuple[Array, Array]:
            distance = jnp.abs(z - point)
            k = jnp.where(distance <= bandwidth, allowed * KERNELS[kernel](distance, bandwidth), 0)
            gram = einsum("in,jn->ij", k * powers[:size], powers[:size])
            basis = orthonormalize(gram, max(_MIN_PIVOT, epsilon(gram)) * jnp.diagonal(gram))
            rows = einsum("ki,kj,jn->in", basis, basis, k * powers[:size])
            return rows, jnp.all(jnp.diagonal(basis) > 0)

        (linear, has_line), (quadratic, has_parabola) = weights(h, 2), weights(b, 3)
        corrected = linear[0] - jnp.sum(linear[0] * powers[2]) * quadratic[2]
        residual = y - einsum("in,n,im->m", quadratic, y, powers)
        score = corrected * residual / jnp.sqrt(positive(1 - jnp.sum(quadratic * powers, axis=0)))
        if data.cluster is not None:
            score = jnp.zeros(clusters, score.dtype).at[data.cluster].add(score)
        return jnp.sum(linear[0] * y), jnp.sum(corrected * y), score, has_line & has_parabola

    estimate, estimate_bc, scores, ok = lax.map(at, (points, treated))
    return Curve(centre + estimate, centre + estimate_bc, einsum("in,jn->ij", scores, scores), ok)

"""A regression curve at several points, with the joint covariance of its estimates."""

from typing import NamedTuple

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon, horner, orthonormalize, positive
from rdted_jax.core.knobs import Knobs
from rdted_jax.core.sample.kernels import KERNELS
from rdted_jax.core.sample.rows import Data
from rdted_jax.options import Spec

_MIN_PIVOT = 1e-9


class Curve(NamedTuple):
    """Local linear estimates of E[y | x] at each point."""

    estimate: Array
    estimate_bc: Array
    cov: Array  # robust, across points
    ok: Array  # whether each point had enough distinct values near it


def local_curve(data: Data, points: Array, treated: Array, packed: Array, *, spec: Spec) -> Curve:
    """Fit at `points` from the cutoff, using only the treated or only the control rows at each.

    `data.x` is measured from the cutoff, NaN in unused rows. The bias correction is a local
    quadratic at `b`, whose hc2 residuals give the scores. Fits that share rows are correlated.
    """
    knobs = Knobs.unpack(packed)
    direction, h, b = knobs.direction, knobs.h.mean(), knobs.b.mean()
    kernel = KERNELS[spec.kernel]
    used = ~xp.isnan(data.x)
    z = xp.where(used, data.x, 0)
    centre = data.y[0]
    y = xp.where(used, data.y - centre, 0)
    weight = xp.where(used, 1.0 if data.weights is None else data.weights, 0)

    def at(point: Array, side: Array) -> tuple[Array, Array, Array, Array]:
        u = xp.clip((z - point) / xp.maximum(h, b), -2, 2)
        powers = ops.monomials(u, 3)
        allowed = xp.where((direction * z >= 0) == side, weight, 0)

        def weights(bandwidth: Array, size: int) -> tuple[Array, Array]:
            distance = xp.abs(z - point)
            k = xp.where(distance <= bandwidth, allowed * kernel(distance, bandwidth), 0)
            gram = ops.einsum("in,jn->ij", k * powers[:size], powers[:size])
            basis = orthonormalize(gram, max(_MIN_PIVOT, epsilon(gram)) * xp.diagonal(gram))
            rows = ops.einsum("ij,jn->in", ops.matmul(basis.T, basis), k * powers[:size])
            return rows, xp.all(xp.diagonal(basis) > 0)

        (linear, has_line), (quadratic, has_parabola) = weights(h, 2), weights(b, 3)
        corrected = linear[0] - xp.sum(linear[0] * powers[2]) * quadratic[2]
        residual = y - horner(xp.sum(quadratic * y, axis=1), u)
        score = corrected * residual / xp.sqrt(positive(1 - xp.sum(quadratic * powers, axis=0)))
        if data.cluster is not None:
            score = ops.sum_by(score, data.cluster, spec.clusters)
        return xp.sum(linear[0] * y), xp.sum(corrected * y), score, has_line & has_parabola

    estimate, estimate_bc, scores, ok = ops.map_serially(at, points, treated)
    return Curve(
        centre + estimate, centre + estimate_bc, ops.einsum("in,jn->ij", scores, scores), ok
    )

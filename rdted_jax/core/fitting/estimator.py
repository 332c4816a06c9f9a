"""The estimator at given bandwidths: from jumps to effects, checked and in the user's units."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon, normal
from rdted_jax.core.fitting.absorbed import measure_absorbed
from rdted_jax.core.fitting.fuzzy import complier_effects, delta_jacobian, kink_ratio
from rdted_jax.core.fitting.jumps import Jumps, measure_jumps
from rdted_jax.core.knobs import Knobs
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.table import Table
from rdted_jax.core.status import Status, first_failure, nan_unless, require
from rdted_jax.docstrings import described
from rdted_jax.options import Spec


@described
class Estimate(NamedTuple):
    """The effect and the TED. Unless `status` is 0, the estimates and covariances are NaN.

    Attributes:
        dof: The degrees of freedom of `cov`; None if they were not asked for.
        widened: Whether a selected bandwidth was too small to fit; None if it was given.
    """

    estimate: Annotated[Array, "term"]
    estimate_bc: Annotated[Array, "term"]
    cov: Annotated[Array, "term term"]
    cov_conventional: Annotated[Array, "term term"]
    h: Annotated[Array, "side"]
    b: Annotated[Array, "side"]
    n_effective: Annotated[Array, "side"]
    dof: Annotated[Array, ""] | None
    polynomials: Annotated[Array, "side power"]
    jumps: Jumps | None
    n_clusters: Annotated[Array, "side"] | None
    covariates_used: Annotated[Array, "covariate"]
    status: Annotated[Array, ""]
    widened: Annotated[Array, ""] | None = None

    @property
    def std_error(self) -> Array:
        """The standard errors of (effect, TED), from `cov`."""
        return standard_errors(self.cov)


def standard_errors(cov: Array) -> Array:
    """Return the roots of the diagonals of covariances."""
    return cov.diagonal(axis1=-2, axis2=-1) ** 0.5


def estimate_at(
    table: Table, knobs: Knobs, status: Array, spec: Spec, derivatives: int = 2
) -> Estimate:
    """Estimate the effect and its first `derivatives` - 1 derivatives at the knobs' bandwidths.

    `status` carries any earlier failure.
    """
    return estimate_with_scores(table, knobs, status, spec, derivatives)[0]


def estimate_with_scores(
    table: Table, knobs: Knobs, status: Array, spec: Spec, derivatives: int = 2
) -> tuple[Estimate, Callable[[], Array], Array | None]:
    """Also return a function that gives the (derivative, row) scores, and f whatever the status."""
    h, b = knobs.h, xp.maximum(knobs.b, knobs.h) if spec.groups else knobs.b
    given = xp.stack([h, b])
    valid = xp.isfinite(given) & (given > 0)
    scaled = xp.where(valid, given, table.scale) / table.scale
    measure = measure_absorbed if spec.groups else measure_jumps
    measured = measure(table, knobs.at(scaled[0], scaled[1]), derivatives, spec)
    jumps, error, dof = measured.jumps, measured.error, measured.dof

    checks = [status, table.status, require(valid, Status.BAD_BANDWIDTH), measured.status]
    n_clusters = None
    if table.clusters is not None:
        n_clusters = table.clusters.among(measured.size.max(axis=0))
        checks.append(require(n_clusters > 1, Status.TOO_FEW_CLUSTERS))
    effects, jacobian = jumps, None
    if spec.fuzzy:
        size = xp.abs(table.sample.response[1]).max()
        has_jump = xp.abs(jumps.estimate[1 + 2 * spec.kink]) > epsilon(size) ** 0.6 * size
        checks.append(require(has_jump, Status.NO_KINK if spec.kink else Status.NO_FIRST_STAGE))
        effects, jacobian = _compliers(jumps, has_jump, spec)
        error = xp.sum(xp.abs(ops.stop_gradient(jacobian)) * error, axis=-1)
    variance = xp.diagonal(effects.cov)
    checks.append(require(positive_definite(effects.cov), Status.SINGULAR_COVARIANCE))
    checks.append(require(error**2 <= 1e-4 * variance, Status.LOW_PRECISION))
    if spec.small_sample and dof is not None:
        checks.append(require(dof > 1.001, Status.TOO_FEW_DOF))

    unit = (1 / table.scale) ** np.arange(spec.p + 1)
    # A ratio of two slopes has no unit of x.
    own = unit[:derivatives] ** (0 if spec.kink and spec.fuzzy else 1)
    effects = _rescale(effects, own)
    representable = xp.isfinite(effects.cov).all() & normal(xp.diagonal(effects.cov))
    status = first_failure(*checks, require(representable, Status.SINGULAR_COVARIANCE))
    curves = measured.curves * layout.side_signs(spec.p + 1, unit.dtype) * unit
    ok = status == 0
    estimate = Estimate(
        *nan_unless(ok, effects),
        h=h,
        b=b,
        n_effective=measured.size[0],
        dof=nan_unless(ok, dof),
        polynomials=nan_unless(ok, curves),
        jumps=nan_unless(ok, _rescale(jumps, unit[:derivatives].repeat(2))) if spec.fuzzy else None,
        n_clusters=n_clusters,
        covariates_used=measured.covariates_used,
        status=status,
    )

    def scores() -> Array:
        rows = measured.scores()
        rows = rows if jacobian is None else ops.einsum("ij,jn->in", jacobian, rows)
        return rows * own[:, None]

    return estimate, scores, dof


def _compliers(jumps: Jumps, has_jump: Array, spec: Spec) -> tuple[Jumps, Array]:
    """Apply the delta method at the conventional jumps, and return its Jacobian too."""
    at = xp.where(has_jump, jumps.estimate, 1)
    if spec.kink:
        effects, jacobian = kink_ratio(at)
    else:
        effects, jacobian = complier_effects(at), delta_jacobian(at, spec.linearization)
    compliers = Jumps(
        effects,
        effects + xp.sum(jacobian * (jumps.estimate_bc - jumps.estimate), axis=-1),
        ops.matmul(ops.matmul(jacobian, jumps.cov), jacobian.T),
        ops.matmul(ops.matmul(jacobian, jumps.cov_conventional), jacobian.T),
    )
    return compliers, jacobian


def _rescale(jumps: Jumps, unit: Array) -> Jumps:
    """Convert from the table's distance to the user's x."""

    def matrix(cov: Array) -> Array:
        return (cov + cov.T) / 2 * unit * unit[:, None]

    return Jumps(jumps[0] * unit, jumps[1] * unit, matrix(jumps[2]), matrix(jumps[3]))


def positive_definite(cov: Array) -> Array:
    """Check the (effect, TED) block, with room for rounding."""
    cov = ops.stop_gradient(cov)
    squared_correlation = (cov[0, 1] / cov[0, 0]) * (cov[0, 1] / cov[1, 1])
    return normal(xp.diagonal(cov)) & (squared_correlation < 1 - epsilon(cov) ** (2 / 3))

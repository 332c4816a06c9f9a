"""The honest fit: a local polynomial with no bias correction, and what bounds its bias."""

from typing import Annotated, NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import add_to_first, epsilon, normal, positive
from rdted_jax.core.fitting.covariates import Adjustment, adjustment
from rdted_jax.core.fitting.estimator import positive_definite, standard_errors
from rdted_jax.core.fitting.fuzzy import complier_effects, delta_jacobian
from rdted_jax.core.fitting.precision import conditioning_status, rounding_error
from rdted_jax.core.fitting.sandwich import covariance, degrees_of_freedom
from rdted_jax.core.fitting.window import LocalFit, Windows, local_fit, open_windows
from rdted_jax.core.knobs import HonestKnobs
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.rows import Data, check_sample
from rdted_jax.core.sample.table import Table, tabulate
from rdted_jax.core.smoothness.least_area import last_needed, least_area_bandwidth
from rdted_jax.core.smoothness.peano import Peano, coefficient_bias, peano_kernels
from rdted_jax.core.smoothness.prefix import Prefix, sum_prefixes
from rdted_jax.core.smoothness.rule import fit_globally, noise
from rdted_jax.core.status import Status, first_failure, nan_unless, require
from rdted_jax.docstrings import described
from rdted_jax.options import Spec

_DESCRIPTIVE = ("h", "n_effective", "n_clusters", "covariates_used")  # these outlive a failure


@described
class HonestEstimate(NamedTuple):
    """The effect and the TED with their worst bias. Unless `status` is 0, the numbers are NaN.

    In a fuzzy design `cov` and `max_bias` only describe: inference inverts tests on `jumps`.

    Attributes:
        estimate: The (effect, TED), with no bias correction.
        cov: Their covariance.
        max_bias: The worst bias of each.
        bound: M, for the intervals and the region.
        band_bound: M, for the band.
        n_clusters: The (left, right) clusters within h; None without any.
        dof: The degrees of freedom; None without `small_sample`.
        jumps: Treated minus control in the coefficient of zʲ, of y and of any t and z·t.
        jumps_cov: The covariance of the flattened jumps.
        peano: The Peano kernels, from which the worst bias of any combination follows.
        rule_order: The order of the polynomial that gave the bound; None if that was given.
        lower: In a sharp design, the lower ends of the two intervals.
        upper: Their upper ends.
        region_critical_value: In a sharp design, the bound on the Wald statistic in the region.
    """

    estimate: Annotated[Array, "term"]
    cov: Annotated[Array, "term term"]
    max_bias: Annotated[Array, "term"]
    bound: Annotated[Array, ""]
    band_bound: Annotated[Array, ""]
    h: Annotated[Array, "side"]
    n_effective: Annotated[Array, "side"]
    n_clusters: Annotated[Array, "side"] | None
    dof: Annotated[Array, ""] | None
    jumps: Annotated[Array, "power output"]
    jumps_cov: Annotated[Array, "flat flat"]
    peano: Peano
    rule_order: Annotated[Array, ""] | None
    covariates_used: Annotated[Array, "covariate"]
    status: Annotated[Array, ""]
    # In a sharp design, at the level that was asked for:
    lower: Annotated[Array, "term"] | None = None
    upper: Annotated[Array, "term"] | None = None
    region_critical_value: Annotated[Array, ""] | None = None

    @property
    def std_error(self) -> Array:
        """The standard errors of (effect, TED), from `cov`."""
        return standard_errors(self.cov)


class _Local(NamedTuple):
    windows: Windows
    fit: LocalFit
    adjusted: Adjustment
    weights: Array  # (1, side, j, power): the jumps' row weights, as polynomials
    jumps: Array


def run_honest(data: Data, knobs: HonestKnobs, spec: Spec) -> HonestEstimate:
    """Fit one dataset in the sorted layout, choosing the bound and h where they are None."""
    if spec.fuzzy:
        z = xp.where(xp.isfinite(data.x), data.x - knobs.cutoff, 0)
        taken = xp.where(xp.isfinite(data.treatment), data.treatment, 0)
        data = data._replace(treatment=xp.stack([data.treatment, z * taken]))
    sample, status = check_sample(data, knobs.cutoff, knobs.direction, spec)
    widest = None if knobs.h is None or knobs.bound is None else knobs.h.max()
    table = tabulate(sample, spec, spec.p, widest)
    prefix = sum_prefixes(table.sample, spec)
    checks = [status, table.status]
    if knobs.h is not None:
        valid = xp.isfinite(knobs.h) & (knobs.h > 0)
        checks.append(require(valid, Status.BAD_BANDWIDTH))
        knobs = knobs._replace(h=xp.where(valid, knobs.h, table.scale))
    if knobs.bound is not None:
        valid = xp.isfinite(knobs.bound) & (knobs.bound >= 0)
        checks.append(require(valid, Status.BAD_BOUND))
        knobs = knobs._replace(bound=xp.where(valid, knobs.bound, 0))
    h, bounds, order = _choose(table, prefix, knobs, spec)
    h = h if knobs.h_scale is None else h * knobs.h_scale
    local = _fit(table, h, knobs.direction, spec)
    checks.append(require(last_needed(table, spec) < local.windows.size[0], Status.TOO_FEW_ROWS))
    if order is not None:
        checks.append(require(order > spec.p, Status.NO_BOUND))
    result = _infer(table, prefix, local, bounds, knobs, spec)
    status = first_failure(*checks, result.status, require(xp.isfinite(bounds), Status.BAD_BOUND))
    counts = {name: getattr(result, name) for name in _DESCRIPTIVE}
    return nan_unless(status == 0, result)._replace(**counts, rule_order=order, status=status)


def combination(effect: Array, ted: Array) -> Array:
    """Return the weights of (y, t, z·t) in the outcome that has no jump at this effect and TED."""
    return xp.stack([xp.ones_like(effect), -effect, -ted], axis=-1)


def _choose(
    table: Table, prefix: Prefix, knobs: HonestKnobs, spec: Spec
) -> tuple[Array, Array, Array | None]:
    """h in the table's units, both bounds in the user's, and the order of the rule."""
    if knobs.h is not None and knobs.bound is not None:
        return knobs.h / table.scale, xp.stack([knobs.bound] * 2), None
    rule, unit = fit_globally(table, spec), table.scale ** (spec.p + 1)
    products = noise(table, rule.mix, spec) if knobs.h is None else None

    def settle(outcome: Array) -> tuple[Array, Array]:
        if knobs.bound is None:
            bounds = rule.bounds(outcome, spec.p) / unit
        else:
            bounds = xp.stack([knobs.bound] * 2)
        if knobs.h is not None:
            return knobs.h / table.scale, bounds
        assert products is not None
        variance = xp.sum(products * outcome * outcome[:, None])
        ratio = bounds[0] * unit / xp.sqrt(positive(variance))
        h = least_area_bandwidth(table, prefix, ratio, knobs.alpha, spec)
        return xp.stack([h, h]), bounds

    def combine(_: Array, state: tuple) -> tuple:
        h, bounds = settle(state[0])
        effect, ted = _effects(_fit(table, h, knobs.direction, spec).jumps)
        return combination(effect, ted / table.scale), h, bounds

    alone = xp.eye(spec.outputs, dtype=unit.dtype)[0]
    if spec.fuzzy:
        # y alone gives a first estimate, and the outcome combined at that gives the choice.
        blank = xp.ones(2, unit.dtype)
        _, h, bounds = ops.fori_loop(2, combine, (alone, blank, blank))
    else:
        h, bounds = settle(alone)
    return h, bounds, rule.order if knobs.bound is None else None


def _fit(table: Table, h: Array, direction: Array, spec: Spec) -> _Local:
    windows = open_windows(table, h[None], spec.p, spec)
    fit = local_fit(table, windows, 0, spec.p, spec)
    adjusted = adjustment(table, windows, fit, spec, pooled=True)
    mix = adjusted.mix
    factor = direction * layout.side_signs(spec.p + 2, mix.dtype)[:, 1:, None]
    curves = ops.matmul(mix, add_to_first(fit.coefficients, table.sample.centre))
    jumps = (factor * curves.mT).sum(axis=0)
    return _Local(windows, fit, adjusted, (factor * fit.inverse)[None], jumps)


def _ratios(jumps: Array) -> Array:
    """(Y, T, Y′, T′), kept away from a first stage of exactly zero."""
    return xp.where(jumps[0, 1] != 0, jumps[:2, :2].ravel(), 1)


def _effects(jumps: Array) -> Array:
    return jumps[:2, 0] if jumps.shape[1] == 1 else complier_effects(_ratios(jumps))


def _infer(
    table: Table, prefix: Prefix, local: _Local, bounds: Array, knobs: HonestKnobs, spec: Spec
) -> HonestEstimate:
    """The result, in the user's units."""
    windows, fit, (mix, covariates_used, identified), weights, jumps = local
    cov = covariance(table, windows, weights, fit, mix, spec).sum(axis=0)
    peano = peano_kernels(prefix, windows, fit.inverse, spec).in_units(table.scale)
    error = rounding_error(
        table, windows, (fit,), weights[:, :, :2], mix, 0 * jumps[:2], knobs.cutoff
    )
    checks = [conditioning_status(fit), identified]
    n_clusters = None
    if table.clusters is not None:
        n_clusters = table.clusters.among(windows.size[0])
        checks.append(require(n_clusters > 1, Status.TOO_FEW_CLUSTERS))
    jacobian, bias = xp.eye(2, dtype=cov.dtype), coefficient_bias(peano)[:2]
    pairs = np.arange(2)
    if spec.fuzzy:
        size = xp.abs(table.sample.response[1]).max()
        checks.append(
            require(xp.abs(jumps[0, 1]) > epsilon(size) ** 0.6 * size, Status.NO_FIRST_STAGE)
        )
        jacobian, pairs = delta_jacobian(_ratios(jumps), "full"), np.array([0, 1, 3, 4])
        bias = bias / xp.abs(_ratios(jumps)[1])
    effects_cov = ops.matmul(ops.matmul(jacobian, cov[pairs[:, None], pairs]), jacobian.T)
    error = xp.sum(xp.abs(ops.stop_gradient(jacobian)) * error[pairs], axis=-1)
    checks.append(require(positive_definite(effects_cov), Status.SINGULAR_COVARIANCE))
    checks.append(require(error**2 <= 1e-4 * xp.diagonal(effects_cov), Status.LOW_PRECISION))
    dof = None
    if spec.small_sample:
        dof = degrees_of_freedom(table, windows, weights, spec)
        checks.append(require(dof > 1.001, Status.TOO_FEW_DOF))

    unit = (1 / table.scale) ** np.arange(spec.p + 1)
    flat = unit.repeat(spec.outputs)
    cov = (cov + cov.T) / 2 * flat * flat[:, None]
    effects_cov = (effects_cov + effects_cov.T) / 2 * unit[:2] * unit[:2, None]
    representable = normal(xp.diagonal(cov)[:: spec.outputs]).all() & xp.isfinite(cov).all()
    checks.append(require(representable & xp.isfinite(peano.beyond), Status.SINGULAR_COVARIANCE))
    return HonestEstimate(
        estimate=_effects(jumps) * unit[:2],
        cov=effects_cov,
        max_bias=bounds[0] * bias,
        bound=bounds[0],
        band_bound=bounds[1],
        h=windows.bandwidth[0] * table.scale,
        n_effective=windows.size[0],
        n_clusters=n_clusters,
        dof=dof,
        jumps=jumps * unit[:, None],
        jumps_cov=cov,
        peano=peano,
        rule_order=None,
        covariates_used=covariates_used,
        status=first_failure(*checks),
    )

"""The tasks behind a fit, a batch and a sweep, for either runner. Data is in the core's layout."""

from functools import partial

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.bandwidth.selectors import Aim, Bandwidths
from rdted_jax.core.fitting.estimator import Estimate, estimate_at, local_jumps
from rdted_jax.core.fitting.fitted import Fitted, fitted_values
from rdted_jax.core.fitting.local_mean import LocalMean, local_mean
from rdted_jax.core.fitting.moderation import Moderated
from rdted_jax.core.fitting.paths import Step, step_by_sums, steps_by_scores
from rdted_jax.core.fitting.stretches import Averages, StandIn, against_other_side, within_pieces
from rdted_jax.core.inference.uniform_band import band_angle, critical_value
from rdted_jax.core.knobs import HonestKnobs, Knobs
from rdted_jax.core.pipeline import (
    prepare_given,
    prepare_selection,
    run_fit,
    run_linearity,
    run_moderation,
)
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.rows import Data, check_sample
from rdted_jax.core.smoothness.estimator import HonestEstimate, run_honest
from rdted_jax.core.smoothness.sets import with_sets
from rdted_jax.options import Spec


def fit_one(data: Data, knobs: Array, *, selector: str | None, spec: Spec) -> Estimate:
    """Fit one dataset."""
    return run_fit(data, Knobs.unpack(knobs), selector, spec)


def fit_batch(data: Data, knobs: Array, *, selector: str | None, spec: Spec) -> Estimate:
    """Fit datasets that lie along a leading axis, which the knobs may have too."""
    if knobs.ndim == 2:
        return ops.vmap(partial(fit_one, selector=selector, spec=spec), data, knobs)
    return ops.vmap(lambda one: fit_one(one, knobs, selector=selector, spec=spec), data)


def curvature(data: Data, knobs: Array, effect: Array, *, spec: Spec) -> Estimate:
    """Estimate the effect with its first and second derivatives."""
    return run_linearity(data, Knobs.unpack(knobs), effect, spec)


def moderation(data: Data, knobs: Array, *, spec: Spec) -> Moderated:
    """Estimate the effect given the moderators, which are the last covariates."""
    return run_moderation(data, Knobs.unpack(knobs), spec)


def stretch_averages(
    data: Data, packed: Array, member: Array, reach: Array, *, stand_in: StandIn | None, spec: Spec
) -> Averages:
    """Average the effect over pieces of the score: against a stand-in, or else within each."""
    knobs = Knobs.unpack(packed)
    if stand_in is None:
        return within_pieces(data, knobs, member, reach, spec)
    return against_other_side(data, knobs, member, reach, stand_in, spec)


def honest(data: Data, knobs: HonestKnobs, *, spec: Spec) -> HonestEstimate:
    """Make the honest fit of one dataset."""
    return with_sets(run_honest(data, knobs, spec), knobs.alpha)


def fitted(data: Data, packed: Array, *, adjusted: bool, spec: Spec) -> Fitted:
    """Return the curves and the residuals of a fit at given bandwidths."""
    knobs = Knobs.unpack(packed)
    return fitted_values(
        check_sample(data, knobs.cutoff, knobs.direction, spec)[0], knobs, adjusted, spec
    )


def prepare_sweep(
    data: Data, packed: Array, *, selector: str, spec: Spec
) -> tuple[PowerSums, tuple[Array, Bandwidths]]:
    """Return the table that a sweep's points share, then its status and the selected bandwidths."""
    knobs = Knobs.unpack(packed)
    table, selection = prepare_selection(data, knobs, Aim((selector,)), spec)
    return table, (selection.status, selection.bandwidths(selector, knobs.window))


def sweep_points(table: PowerSums, packed: Array, grid: Array, *, spec: Spec) -> Estimate:
    """Estimate at each (h, b) of `grid`, whose axes are (point, h or b, side)."""
    knobs, ok = Knobs.unpack(packed), xp.int32(0)
    return ops.vmap(lambda pair: estimate_at(table, knobs.at(pair[0], pair[1]), ok, spec), grid)


def prepare_points(data: Data, widest: Array, *, spec: Spec) -> tuple[PowerSums, Array]:
    """Return the table for fits up to the bandwidths in the knobs `widest`, and its status."""
    return prepare_given(data, Knobs.unpack(widest), spec)


def jump_scores(data: Data, packed: Array, *, spec: Spec) -> tuple[Array, Array]:
    """Return the corrected jumps' row weights and residuals, at given bandwidths."""
    table, _ = prepare_points(data, packed, spec=spec)
    weights, residuals, _ = local_jumps(table, Knobs.unpack(packed), spec).jumps.scores
    return weights / table.scale ** xp.arange(2)[:, None], residuals


def mean_at(data: Data, point: Array, treated: Array, packed: Array, *, spec: Spec) -> LocalMean:
    """Estimate the outcome's mean at a point, among the treated or among the controls."""
    return local_mean(data, point, treated, Knobs.unpack(packed), spec)


def path_steps(table: PowerSums, packed: Array, path: Array, *, spec: Spec) -> Step:
    """Relate each grid point of `path` to the one before it."""
    return steps_by_scores(table, Knobs.unpack(packed), path, spec)


def pair_steps(table: PowerSums, packed: Array, pairs: Array, *, spec: Spec) -> Step:
    """Relate the two grid points of each of `pairs`, from the power sums alone."""
    return ops.vmap(partial(step_by_sums, table, Knobs.unpack(packed), spec=spec), pairs)


def dof_at_points(table: PowerSums, packed: Array, grid: Array, *, spec: Spec) -> Array:
    """Return f at each (h, b) of `grid`."""
    knobs = Knobs.unpack(packed)
    return ops.vmap(lambda pair: local_jumps(table, knobs.at(*pair), spec).jumps.dof, grid)


def reweighted_statistics(
    weights: Array, data: Data, knobs: Array, *, spec: Spec
) -> tuple[Array, Array | None]:
    """Return the estimates and their t-statistics under other `weights`, and any dof."""
    result = fit_one(data._replace(weights=weights), knobs, selector=None, spec=spec)
    return _statistics(result), result.dof


def table_statistics(table: PowerSums, packed: Array, weight: Array, *, spec: Spec) -> Array:
    """Return the same statistics from a `PowerSums.reweighted`, which keeps its neighbours."""
    knobs = Knobs.unpack(packed)
    return _statistics(estimate_at(table.reweighted(weight), knobs, xp.int32(0), spec))


def _statistics(result: Estimate) -> Array:
    t = result.estimate_bc / xp.sqrt(xp.diagonal(result.cov))
    return xp.concatenate([result.estimate, t])


def band_critical_value(cov: Array, window: Array, alpha: Array, dof: Array | None) -> Array:
    """Return c* for (..., 2, 2) covariances and (..., 2) windows."""
    return critical_value(band_angle(cov, window[..., 0], window[..., 1]), alpha, dof)

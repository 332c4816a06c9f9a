"""The tasks behind a fit, a batch and a sweep, for either runner. Data is in the core's layout."""

from functools import partial

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.bandwidth.selectors import Aim, Bandwidths
from rdted_jax.core.fitting.estimator import Estimate, estimate_at
from rdted_jax.core.fitting.fitted import Fitted, fitted_values
from rdted_jax.core.fitting.scores import Scored, Step, dof_at, scores_at, step_between
from rdted_jax.core.inference.uniform_band import band_angle, critical_value
from rdted_jax.core.knobs import HonestKnobs, Knobs
from rdted_jax.core.pipeline import prepare_given, prepare_selection, run_fit, run_linearity
from rdted_jax.core.sample.rows import Data, check_sample
from rdted_jax.core.sample.table import Table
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
) -> tuple[Table, tuple[Array, Bandwidths]]:
    """Return the table that a sweep's points share, then its status and the selected bandwidths."""
    knobs = Knobs.unpack(packed)
    table, selection = prepare_selection(data, knobs, Aim((selector,)), spec)
    return table, (selection.status, selection.bandwidths(selector, knobs.window))


def sweep_points(table: Table, packed: Array, grid: Array, *, spec: Spec) -> Estimate:
    """Estimate at each (h, b) of `grid`, whose axes are (point, h or b, side)."""
    knobs, ok = Knobs.unpack(packed), xp.int32(0)
    return ops.vmap(lambda pair: estimate_at(table, knobs.at(pair[0], pair[1]), ok, spec), grid)


def prepare_points(data: Data, widest: Array, *, spec: Spec) -> tuple[Table, Array]:
    """Return the table for fits up to the bandwidths in the knobs `widest`, and its status."""
    return prepare_given(data, Knobs.unpack(widest), spec)


def scores(data: Data, packed: Array, *, spec: Spec) -> Scored:
    """Return the scores of a fit at given bandwidths."""
    return scores_at(prepare_points(data, packed, spec=spec)[0], Knobs.unpack(packed), spec)


def path_steps(table: Table, packed: Array, pairs: Array, *, spec: Spec) -> Step:
    """Relate the two grid points of each of `pairs`."""
    return ops.vmap(partial(step_between, table, Knobs.unpack(packed), spec=spec), pairs)


def dof_at_points(table: Table, packed: Array, grid: Array, *, spec: Spec) -> Array:
    """Return f at each (h, b) of `grid`."""
    knobs = Knobs.unpack(packed)
    return ops.vmap(lambda pair: dof_at(table, knobs.at(pair[0], pair[1]), spec), grid)


def reweighted_statistics(
    weights: Array, data: Data, knobs: Array, *, spec: Spec
) -> tuple[Array, Array | None]:
    """Return the estimates and their t-statistics under other `weights`, and any dof."""
    result = fit_one(data._replace(weights=weights), knobs, selector=None, spec=spec)
    return _statistics(result), result.dof


def table_statistics(table: Table, packed: Array, weight: Array, *, spec: Spec) -> Array:
    """Return the same statistics from a `Table.reweighted`, which keeps its neighbours."""
    knobs = Knobs.unpack(packed)
    return _statistics(estimate_at(table.reweighted(weight), knobs, xp.int32(0), spec))


def _statistics(result: Estimate) -> Array:
    t = result.estimate_bc / xp.sqrt(xp.diagonal(result.cov))
    return xp.concatenate([result.estimate, t])


def band_critical_value(cov: Array, window: Array, alpha: Array, dof: Array | None) -> Array:
    """Return c* for (..., 2, 2) covariances and (..., 2) windows."""
    return critical_value(band_angle(cov, window[..., 0], window[..., 1]), alpha, dof)

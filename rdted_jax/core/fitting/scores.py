"""What ties the fits of one dataset together: each unit's part in their errors."""

from typing import NamedTuple

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import positive
from rdted_jax.core.fitting.covariates import unadjusted
from rdted_jax.core.fitting.estimator import estimate_with_scores
from rdted_jax.core.fitting.jumps import jump_factors, weight_polynomials
from rdted_jax.core.fitting.sandwich import covariance, degrees_of_freedom
from rdted_jax.core.fitting.window import Windows, local_fit, open_windows
from rdted_jax.core.knobs import Knobs
from rdted_jax.core.sample.table import Table
from rdted_jax.options import Spec


class Scored(NamedTuple):
    """A fit's scores, whose cross products are its covariance with itself and with other fits."""

    scores: Array  # (effect or TED, unit): the table's rows, or its clusters over both sides
    dof: Array | None


class Step(NamedTuple):
    """A point of a path through fits, for the effect and the TED."""

    correlation: Array  # with the next point
    variance: Array
    dof: Array | None  # None where it would cost a pass over the rows


def scores_at(table: Table, knobs: Knobs, spec: Spec) -> Scored:
    """Return the scores at the knobs' bandwidths. `spec` must ask for the dof."""
    _, scores, dof = estimate_with_scores(table, knobs, xp.int32(0), spec)
    rows, cluster = scores(), table.sample.cluster
    return Scored(rows if cluster is None else ops.sum_by(rows.T, cluster, spec.clusters).T, dof)


def step_between(table: Table, knobs: Knobs, pair: Array, spec: Spec) -> Step:
    """Relate the fits at two points, whose axes are (point, h or b, side)."""
    if table.has_meat and not (spec.groups or spec.fuzzy):
        return _from_sums(table, knobs, pair, spec)
    (first, dof), (second, _) = (scores_at(table, knobs.at(h, b), spec) for h, b in pair)
    own, between, other = (xp.sum(v, axis=1) for v in (first**2, first * second, second**2))
    return _step(own, between, other, dof)


def dof_at(table: Table, knobs: Knobs, spec: Spec) -> Array:
    """Return f alone, which costs a pass over the rows. Not for fixed effects."""
    windows = open_windows(table, xp.stack([knobs.h, knobs.b]) / table.scale, spec.q, spec)
    return degrees_of_freedom(table, windows, _polynomials(table, windows, 0, knobs, spec), spec)


def _from_sums(table: Table, knobs: Knobs, pair: Array, spec: Spec) -> Step:
    """Both fits are estimators on four windows, whose covariance needs no pass over the rows."""
    windows = open_windows(table, pair.reshape(4, 2) / table.scale, spec.q, spec)
    first, second = (_polynomials(table, windows, start, knobs, spec) for start in (0, 2))
    rows = [xp.concatenate(parts, axis=2) for parts in ([first, 0 * first], [0 * second, second])]
    unused, mix = local_fit(table, windows, 1, spec.q, spec), unadjusted(table.sample.response)
    cov = covariance(table, windows, xp.concatenate(rows), unused, mix, spec).sum(axis=0)
    variances, unit = xp.diagonal(cov), table.scale ** (-2 * xp.arange(2))
    return _step(unit * variances[:2], unit * xp.diagonal(cov, 2), unit * variances[2:], None)


def _polynomials(table: Table, windows: Windows, start: int, knobs: Knobs, spec: Spec) -> Array:
    main = local_fit(table, windows, start, spec.p, spec)
    pilot = local_fit(table, windows, start + 1, spec.q, spec)
    return weight_polynomials(windows, main, pilot, jump_factors(knobs.direction, 2))[0]


def _step(first: Array, between: Array, second: Array, dof: Array | None) -> Step:
    return Step(between / xp.sqrt(positive(first)) / xp.sqrt(positive(second)), first, dof)

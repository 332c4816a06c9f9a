"""What a fit's covariates show: one that breaks at the cutoff, or stands in for it."""

from collections.abc import Collection

import numpy as np

from rdted_jax.codes import ConcernCode as Code
from rdted_jax.core.fitting.regression import regress
from rdted_jax.core.sample.kernels import KERNELS
from rdted_jax.core.status import with_remedies
from rdted_jax.diagnostics import refitting
from rdted_jax.diagnostics.refits import Refits
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import Concern
from rdted_jax.estimation.advice import wider_h
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.inputs.clusters import fewest_clusters
from rdted_jax.names import collapsed
from rdted_jax.numerals import number, p_equals

_BY_CHANCE = 1e-3  # that any rare covariate would miss a whole side
_NAMED = 5
_MOST_INFLATION = 1.5  # at which a 95% interval covers 89%


def one_sided(fit: BaseFit) -> list[Concern]:
    """Return the concern of covariates that are constant on one side, if it is due."""
    if not (found := _constant_sides(fit)):
        return []
    name, (side, value) = next(iter(found.items()))
    others = f" So {'is' if len(found) == 2 else 'are'} {collapsed([*found][1:])}, on one side."
    message = (
        f"{name} is constant {side} the cutoff, as a covariate's interaction with the treatment "
        f"is.{others * (len(found) > 1)} The estimate is then the effect where {name} = "
        f"{number(value)}, and not the mean effect. Leave {'it' if len(found) == 1 else 'them'} "
        "out; fit_by gives the effect by group."
    )
    return [Concern(Code.ONE_SIDED_COVARIATE, message)]


def entangled(fit: BaseFit) -> list[Concern]:
    """Return the concern that the covariates nearly reproduce the cutoff, if it is due.

    The variance takes their coefficients as known. Fixed effects do not, and need no such check.
    """
    told = any(one.code == Code.MANY_COVARIATES for one in fit.notes)
    if told or not fit.labels.covariates or fit.labels.fixed_effects or _constant_sides(fit):
        return []
    if (inflation := _inflation(fit)) <= _MOST_INFLATION:
        return []
    cause = (
        "Within h the covariates go far toward telling the two sides apart, as seasons do in a "
        f"short window. The variance of the effect is about {number(inflation, 2)} times what the "
        "intervals allow for."
    )
    indicators = any(name.endswith("]") for name in fit.labels.covariates)
    absorb = ["give the indicators as fixed_effects (--fixed-effects)"] * indicators
    wider = wider_h(fit, lambda other: _inflation(other) <= _MOST_INFLATION)
    return [Concern(Code.ENTANGLED_COVARIATES, with_remedies(cause, absorb + wider))]


def imbalance(fit: BaseFit) -> list[Concern]:
    """Return the concern of covariates in use that jump or kink, if it is due."""
    if not fit.labels.covariates:
        return []
    return imbalance_in(refitting.balance(fit, None), True, _constant_sides(fit))


def imbalance_in(check: Refits, in_use: bool, told: Collection[str] = ()) -> list[Concern]:
    """Return the concern of a balance table, but for columns that another has `told` of."""
    count, breaks = breaks_in(check, told)
    which = "it" if count == 1 else "one"
    remedy = f" If the treatment changes {which}, leave it out." * in_use
    message = (
        f"Balance fails at the cutoff: {breaks}.{remedy} If {which} was fixed beforehand, units "
        "differ across the cutoff, and the design is in doubt."
    )
    return [Concern(Code.COVARIATE_IMBALANCE, message)] * bool(count)


def breaks_in(check: Refits, told: Collection[str] = ()) -> tuple[int, str]:
    """Count the columns that fail a balance check, and say how they do."""
    table = check.tidy()
    failed = table[check.rejected & ~table.index.isin(list(told))].sort_values("joint_pvalue")
    breaks = [
        f"{name} {'jumps' if row.level_pvalue <= row.slope_pvalue else 'kinks'} "
        f"({p_equals(row.joint_pvalue_adjusted)})"
        for name, row in failed[:_NAMED].iterrows()
    ]
    breaks += [f"{len(failed) - _NAMED:,} more break"] * (len(failed) > _NAMED)
    tested = table.joint_pvalue.notna().sum()
    adjusted = f", adjusted for testing {tested:,}" * bool(tested > 1)
    return len(failed), ", ".join(breaks) + adjusted


def _inflation(fit: BaseFit) -> float:
    """The jump's variance under even noise, over what it would be with known coefficients."""
    dataset, kernel = fit.dataset, KERNELS[fit.settings.kernel]
    h, distance = fit.h[dataset.right.astype(int)], np.abs(dataset.data.x)
    near = dataset.in_window(fit.h, fit.settings.kernel)
    right, u = dataset.right[near], (distance / h)[near]
    weight = dataset.weights()[near] * kernel(u, 1.0) / h[near]
    powers = u[:, None] ** np.arange(1, fit.settings.p + 1)
    plain = np.column_stack([right, np.ones_like(u), powers, powers * right[:, None]])
    covariates = dataset.data.covariates[near]

    def variance(design: np.ndarray) -> float:
        fitted = regress(lambda run: design[run].T, 0, weight)
        return float(np.sum(fitted.weights_of(np.eye(1, design.shape[1])) ** 2))

    adjusted = np.hstack([plain, covariates - covariates.mean(axis=0)])
    return NUMPY(variance, adjusted) / NUMPY(variance, plain)


def _constant_sides(fit: BaseFit) -> dict[str, tuple[str, float]]:
    """Each such covariate's side and value there, unless it is so rare that chance would do."""
    dataset, found = fit.dataset, {}
    columns = refitting.covariate_columns(fit)
    used = dataset.weights() > 0
    sides = {"below": used & ~dataset.right, "above": used & dataset.right}

    def units(rows: np.ndarray) -> int:
        cluster = dataset.data.cluster
        return int(rows.sum()) if cluster is None else fewest_clusters(cluster[rows])

    for name, values in columns.items():
        flat = [side for side, rows in sides.items() if np.ptp(values[rows]) == 0]
        if len(flat) != 1 or name in fit.dropped_covariates:
            continue
        own = sides[flat[0]]
        value, other = values[own][0], used & ~own
        chance = (units(other) / (units(other) + units(own))) ** units(other & (values != value))
        if chance * len(columns) < _BY_CHANCE:
            found[name] = flat[0], float(value)
    return found

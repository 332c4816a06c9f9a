"""The one place that decides what a fit may claim.

A concern that needs another fit or a pass over the rows is worked out on first use, and kept.
"""

import numpy as np

from rdted_jax.analysis.density import density_test
from rdted_jax.analysis.first_concerns import beyond_data
from rdted_jax.analysis.linearity import linearity
from rdted_jax.analysis.residual_checks import residual_concerns
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import Concern, EstimationError
from rdted_jax.results.fit import FitRecord

FEW_VALUES = 5
# Concerns under which nothing that rests on the linear band is claimed.
WITHHOLDING = ("nonlinear", "weak_first_stage")


def all_concerns(fit: FitRecord) -> tuple[Concern, ...]:
    """Return every concern. A result without data has those that were found while it had them."""
    if fit.has_data and "concerns" not in fit._known:
        fit._known["concerns"] = (*_bunching(fit), *_few_values(fit), *residual_concerns(fit))
    found = *fit._notes, *fit._known.get("concerns", ()), *_nonlinear(fit)
    return *found, *beyond_data(fit.window, fit.support)


def withholding(fit: FitRecord) -> list[Concern]:
    """Return the concerns that forbid verdicts from the linear extrapolation."""
    return [one for one in (*fit._notes, *_nonlinear(fit)) if one.code in WITHHOLDING]


def distinct_values(fit: FitRecord) -> np.ndarray | None:
    """Return the (left, right) distinct values of x within h, if the data or a saved file says."""
    if fit.has_data and "distinct" not in fit._known:
        fit._known["distinct"] = fit.dataset.distinct_within(fit.h, fit.settings.kernel)
    return fit._known.get("distinct")


def independent_scores(dataset: Dataset) -> np.ndarray:
    """Return the scores of the rows in use. One that repeats within a cluster counts once."""
    used = dataset.weights() > 0
    z = dataset.data.x[used]
    if dataset.data.cluster is None:
        return z
    value = np.append(0, np.cumsum(z[1:] != z[:-1]))
    return z[np.unique(value * dataset.clusters + dataset.data.cluster[used], return_index=True)[1]]


def _bunching(fit: FitRecord) -> list[Concern]:
    try:
        test = density_test(independent_scores(fit.dataset), fit.labels.x)
    except EstimationError:  # too few values, which is a concern of its own
        return []
    # On a coarse score the test reaches far, and alone would take a curved density for a jump.
    if max(test.pvalue, test.narrow_pvalue or 0) < fit.settings.alpha:
        evidence, above = _p(test.pvalue), test.statistic > 0
    elif test.lopsided:
        left, right = test.binomial[["n_left", "n_right"]].iloc[0]
        evidence, above = f"{left:,} rows against {right:,} next to it", right > left
    else:
        return []
    message = (
        f"The density of {fit.labels.x} jumps at the cutoff ({evidence}): more rows lie just "
        f"{'above' if above else 'below'} it. If units sort themselves, the effect is not "
        "identified. Look at the histogram, the balance and the donut fits (rdted check)."
    )
    return [Concern("density_jump", message)]


def _few_values(fit: FitRecord) -> list[Concern]:
    counts = distinct_values(fit)
    if counts is None or counts.min() > FEW_VALUES:
        return []
    message = (
        f"Only {counts[0]} distinct values of {fit.labels.x} on the left and {counts[1]} on the "
        "right lie within h. The shape between them is assumed, however many rows there are. Rely "
        "on the honest result, which allows for that."
    )
    return [Concern("few_values", message)]


def _nonlinear(fit: FitRecord) -> list[Concern]:
    # The test divides by the first stage, too.
    weak = any(one.code == "weak_first_stage" for one in fit._notes)
    if weak or not (fit.has_data or "linearity" in fit._known):
        return []
    test = linearity(fit)
    if isinstance(test, str) or not test.pvalue < fit.settings.alpha:
        return []
    remedy = "the honest band" if fit.jumps is None else "the sets at the cutoff"
    message = (
        f"The effect is not linear near the cutoff ({_p(test.pvalue)}), so a straight line cannot "
        f"carry it further. Use {remedy}, or a band with a bound on its curvature."
    )
    return [Concern("nonlinear", message)]


def _p(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"

"""What moving the cutoff would do, if the effect is linear up to the new one."""

from typing import Any

import numpy as np

from rdted_jax.analysis.checks.concerns import verdict_of
from rdted_jax.analysis.checks.refits import locate
from rdted_jax.analysis.inference.wald import inferences
from rdted_jax.codes import Claim
from rdted_jax.core.fitting.estimands import complier_effects
from rdted_jax.errors import EstimationError, InputError, warn, warn_of
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.policy import CutoffChange


def move_cutoff(fit: FitRecord, cutoff: Any) -> CutoffChange:
    """Find the rows between the cutoffs, and average the fitted line over them."""
    dataset, direction = fit.dataset, fit.settings.direction
    cutoff, shift, threshold = locate(fit, cutoff)
    z, weights = dataset.data.x, dataset.weights()
    reaches = np.greater_equal if fit.settings.rule.inclusive else np.greater
    moved = ((direction * z >= 0) != reaches(direction * (z - threshold), 0)) & (weights > 0)
    if not moved.any():
        raise InputError(f"No rows lie between the cutoffs {fit.cutoff} and {cutoff}.")
    low, high = fit.window
    if not low <= shift <= high:
        warn(
            f"The new cutoff is {shift:g} from the old one, outside the window from {low:g} to "
            f"{high:g} on which the effect is assumed to be linear."
        )
    warn_of(verdict_of(fit, Claim.BAND).against(Claim.BAND))
    share = float(weights[moved].sum() / weights.sum())
    mean, square = (float(np.average(z[moved] ** j, weights=weights[moved])) for j in (1, 2))
    expands = direction * shift < 0

    factor, names = np.array([1, share if expands else -share]), ("average", "change")
    if fit.jumps is None:
        found = fit._estimates.combine(np.outer(factor, [1, mean]), names)
    else:
        found = fit._jumps.transform(lambda v: factor * _on_compliers(v, mean, square), names)
    average, change = inferences(found, fit.settings.alpha).values()
    rows = dataset.rows[dataset.in_row_order(moved)]
    weighted = bool(fit.labels.weights)
    return CutoffChange(cutoff, bool(expands), rows, share, mean, average, change, weighted)


def _on_compliers(jumps: Any, mean: float, square: float) -> np.ndarray:
    """The compliers' average effect, and the mean of (T + T′z)(τ + τ′z)."""
    (effect, ted), (_, jump, _, slope) = complier_effects(jumps), jumps
    compliers = jump + slope * mean
    if (compliers * jump).real <= 0:
        raise EstimationError(
            "The extrapolated first stage reaches zero before the new cutoff, so the moved rows "
            "have no compliers. Choose a nearer cutoff."
        )
    total = effect * jump + (effect * slope + ted * jump) * mean + slope * ted * square
    return np.array([total / compliers, total])

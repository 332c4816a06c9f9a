"""What moving the cutoff would do, if the effect is linear up to the new one."""

from typing import Any

import numpy as np

from rdted_jax.analysis.concerns import verdict_of
from rdted_jax.analysis.refits import locate
from rdted_jax.codes import Claim
from rdted_jax.errors import EstimationError, InputError, warn, warn_of
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import Inference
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

    if fit.jumps is None:
        source, gradients = fit, np.array([[1, mean], [1, mean]])
        values = gradients @ fit.estimate
    else:
        source, (values, gradients) = fit.jumps, _complier_averages(fit, mean, square)
    factor = np.array([1, share if expands else -share])
    values, gradients = factor * values, factor[:, None] * gradients
    corrected = values + gradients @ (source.estimate_bc - source.estimate)
    variances = np.diagonal(gradients @ source.cov @ gradients.T)
    average, change = (
        Inference.of(value, centre, variance, fit.settings.alpha, fit.reference_dof)
        for value, centre, variance in zip(values, corrected, variances, strict=True)
    )
    rows = dataset.rows[dataset.in_row_order(moved)]
    weighted = bool(fit.labels.weights)
    return CutoffChange(cutoff, bool(expands), rows, share, mean, average, change, weighted)


def _complier_averages(fit: FitRecord, mean: float, square: float) -> tuple[np.ndarray, np.ndarray]:
    """The compliers' average effect and the mean of (T + T′z)(τ + τ′z), with their gradients."""
    (effect, ted), (_, jump, _, slope) = fit.estimate, fit.jumps.estimate
    compliers = jump + slope * mean
    if compliers * jump <= 0:
        raise EstimationError(
            "The extrapolated first stage reaches zero before the new cutoff, so the moved rows "
            "have no compliers. Choose a nearer cutoff."
        )
    # The mean equals Y + Y′·z̄ + T′·τ′·mean(z²).
    total = effect * jump + (effect * slope + ted * jump) * mean + slope * ted * square
    ted_gradient = np.array([-slope / jump, effect * slope / jump - ted, 1, -effect]) / jump
    total_gradient = np.array([1, 0, mean, ted * square]) + slope * square * ted_gradient
    average_gradient = (total_gradient - total / compliers * np.array([0, 1, 0, mean])) / compliers
    return np.array([total / compliers, total]), np.array([average_gradient, total_gradient])

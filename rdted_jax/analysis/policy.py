"""What moving the cutoff would do, if the effect is linear up to the new one."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdted_jax.analysis.notes import warn
from rdted_jax.analysis.reference import Inference
from rdted_jax.analysis.running import Cutoff, from_cutoff
from rdted_jax.analysis.settings import finite_number
from rdted_jax.errors import EstimationError, InputError

if TYPE_CHECKING:
    from rdted_jax.analysis.result import Fit


@dataclass(frozen=True)
class CutoffChange:
    """The rows between the old and the new cutoff, and the consequences of moving them."""

    cutoff: Cutoff
    expands: bool  # whether they gain eligibility
    rows: pd.Index
    share: float  # weighted
    mean_distance: float  # their mean x - old cutoff
    average_effect: Inference  # of treatment on them; on the compliers among them if fuzzy
    population_change: Inference  # in the mean outcome of the whole sample

    def tidy(self) -> pd.DataFrame:
        """Return both estimates with their robust intervals."""
        terms = pd.Index(["average_effect", "population_change"], name="term")
        return pd.DataFrame([vars(getattr(self, term)) for term in terms], terms)

    def __repr__(self) -> str:
        def show(one: Inference) -> str:
            return f"{one.estimate:.4g} (robust interval {one.lower:.4g} to {one.upper:.4g})"

        return (
            f"With the cutoff at {self.cutoff}, {len(self.rows):,} rows ({self.share:.1%}) "
            f"{'gain' if self.expands else 'lose'} eligibility.\n"
            f"Their average effect is {show(self.average_effect)}.\n"
            f"The mean outcome changes by {show(self.population_change)}."
        )


def move_cutoff(fit: "Fit", cutoff: Any) -> CutoffChange:
    """Implement `Fit.move_cutoff`."""
    dataset, direction = fit.dataset, fit.settings.direction
    cutoff, shift, threshold = _shift(fit, cutoff)
    z, weights = dataset.data.x, dataset.weights()
    moved = ((direction * z >= 0) != (direction * (z - threshold) >= 0)) & (weights > 0)
    if not moved.any():
        raise InputError(f"No rows lie between the cutoffs {fit.cutoff} and {cutoff}.")
    low, high = fit.window
    if not low <= shift <= high:
        warn(
            f"The new cutoff is {shift:g} from the old one, outside the window from {low:g} to "
            f"{high:g} on which the effect is assumed to be linear."
        )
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
    average, change = (
        Inference.of(
            value, value + gradient @ (source.estimate_bc - source.estimate),
            gradient @ source.cov @ gradient, fit.settings.alpha, fit.reference_dof,
        )
        for value, gradient in zip(values, gradients, strict=True)
    )  # fmt: skip
    rows = dataset.rows[dataset.in_row_order(moved)]
    return CutoffChange(cutoff, bool(expands), rows, share, mean, average, change)


def _shift(fit: "Fit", cutoff: Any) -> tuple[Cutoff, float, float]:
    """The new cutoff, its distance from the old one, and that distance as x stores it."""
    if isinstance(fit.cutoff, str):
        days, label, _ = from_cutoff("x", pd.Series([pd.Timestamp(fit.cutoff)]), cutoff, 1.0)
        return label, -days[0], -days[0]
    value = finite_number("cutoff", cutoff)
    stored = float(np.float32(value)) if fit.dataset.single_precision else value
    return value, value - fit.cutoff, stored - fit.cutoff


def _complier_averages(fit: "Fit", mean: float, square: float) -> tuple[np.ndarray, np.ndarray]:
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

"""A moved cutoff."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.core.fitting.stretches import along_line, per_complier
from rdted_jax.diagnostics.concerns import judge_of, verdict_of
from rdted_jax.diagnostics.refitting import locate
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import Concern, EstimationError, InputError, warn, warn_of
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.inference import Inference
from rdted_jax.estimation.verdict import Judged, Verdict
from rdted_jax.estimation.wald import inferences
from rdted_jax.extrapolation.assumptions import ASSUMPTIONS
from rdted_jax.extrapolation.extrapolating import Extras
from rdted_jax.extrapolation.moves import one_assumption, under
from rdted_jax.inputs.types import CutoffLabel
from rdted_jax.signatures import public
from rdted_jax.typeset.formats import number, why, wrapped


@public
@dataclass(frozen=True, repr=False)
class CutoffChange(Judged):
    """The rows between the old and the new cutoff, and the consequences of moving them.

    Attributes:
        cutoff: The new cutoff.
        expands: Whether the rows gain eligibility.
        rows: Their labels.
        share: Their weighted share of the sample.
        mean_distance: Their mean x, less the old cutoff.
        average_effect: The effect of treatment on them; on the compliers among them if fuzzy.
        population_change: The change in the mean outcome of the whole sample.
        assumption: What both rest on. Under any but "linear" they have no p-value.
        eligibility_effect: In a fuzzy design, the effect of eligibility on all these rows.
    """

    _CLAIM = Claim.BAND

    cutoff: CutoffLabel
    expands: bool
    rows: pd.Index
    share: float
    mean_distance: float
    average_effect: Inference
    population_change: Inference
    _weighted: bool = False
    assumption: str = "linear"
    _statement: str = ""
    eligibility_effect: Inference | None = None
    _sides: tuple[Concern, ...] = ()  # under which gaining and losing may be the other way round

    def tidy(self) -> pd.DataFrame:
        """Return `average_effect` and `population_change`, with their robust intervals."""
        terms = pd.Index(["average_effect", "population_change"], name="term")
        table = pd.DataFrame([vars(getattr(self, term)) for term in terms], terms)
        return self.judge(self._CLAIM).marked(table, self._CLAIM)

    def __repr__(self) -> str:
        return _text(self)


def _text(change: CutoffChange) -> str:
    """Say who is moved, and with what consequence."""

    def show(one: Inference) -> str:
        estimate, lower, upper = (number(v, 4) for v in (one.estimate, one.lower, one.upper))
        if np.isnan(one.estimate):
            return "not known under this assumption"
        if np.isnan(one.lower):
            return "not claimed: the data refute the assumption"
        if change.assumption == "monotone" and not change.withheld:
            ends = {f"at least {lower}": one.lower, f"at most {upper}": one.upper}
            return " and ".join(text for text, end in ends.items() if np.isfinite(end))
        if change.withheld:
            return f"{estimate} (interval withheld: {why(change.withheld)})"
        return f"{estimate} (robust interval {lower} to {upper})"

    share = f"{change.share:.1%}" + " of the weight" * change._weighted
    effects = [f"Their average effect is {show(change.average_effect)}."]
    if change.eligibility_effect is not None:
        effects = [
            f"On the compliers among them, the average effect is {show(change.average_effect)}.",
            f"On all of them, that of eligibility is {show(change.eligibility_effect)}.",
        ]
    lines = [
        f"With the cutoff at {change.cutoff}, {len(change.rows):,} rows ({share}) "
        f"{'gain' if change.expands else 'lose'} eligibility.",
        *effects,
        f"The change in the mean outcome is {show(change.population_change)}.",
        f"This assumes that {change._statement} ({change.assumption}).",
        *(f"Warning: {one.message}" for one in change._sides),
    ]
    return wrapped(lines)


def move_cutoff(fit: BaseFit, cutoff: Any, assume: Any, extras: Extras) -> CutoffChange:
    """Find the rows between the cutoffs, and average the effect over them."""
    dataset, direction, name = fit.dataset, fit.settings.direction, one_assumption(assume, extras)
    cutoff, shift, threshold = locate(fit, cutoff)
    z, weights = dataset.data.x, dataset.weights()
    if not (moved := _moved(fit, threshold)).any():
        raise InputError(f"No rows lie between the cutoffs {fit.cutoff} and {cutoff}.")
    share, expands = float(weights[moved].sum() / weights.sum()), bool(direction * shift < 0)
    moments = np.array([[np.average(z[moved] ** j, weights=weights[moved])] for j in (1, 2)])
    factor = share if expands else -share
    if name == "linear":
        average, offer, change = _along_the_line(fit, shift, moments, factor)
        judge, statement = judge_of(fit), ASSUMPTIONS[name].statement.format(x=fit.labels.x)
    else:
        edges = [(min(shift, 0), max(shift, 0))]
        found = under(
            fit, name, extras, edges, lambda own: [_moved(own, threshold)], fit.settings.alpha
        )
        # In a fuzzy design the first row is the effect of eligibility, and the last the compliers'.
        first, last = found.rows.iloc[0], found.rows.iloc[-1]
        average, offer, change = _scaled(last, 1), _scaled(first, 1), _scaled(first, factor)
        judge, statement = Verdict(found.withheld).about, found.wording.statement
    rows, weighted = dataset.rows[dataset.in_row_order(moved)], bool(fit.labels.weights)
    return CutoffChange(
        cutoff=cutoff,
        expands=expands,
        rows=rows,
        share=share,
        mean_distance=moments.item(0),
        average_effect=average,
        population_change=change,
        assumption=name,
        eligibility_effect=None if fit.jumps is None else offer,
        _weighted=weighted,
        _statement=statement,
        _sides=verdict_of(fit, Claim.SIDES).against(Claim.SIDES),
        judge=judge,
    )


def _moved(fit: BaseFit, threshold: float) -> np.ndarray:
    z, direction = fit.dataset.data.x, fit.settings.direction
    reaches = np.greater_equal if fit.settings.rule.inclusive else np.greater
    switched = (direction * z >= 0) != reaches(direction * (z - threshold), 0)
    return switched & (fit.dataset.weights() > 0)


def _along_the_line(
    fit: BaseFit, shift: float, moments: np.ndarray, factor: float
) -> list[Inference]:
    low, high = fit.window
    if not low <= shift <= high:
        warn(
            f"The new cutoff is {shift:g} from the old one, outside the window from {low:g} to "
            f"{high:g} on which the effect is assumed to be linear."
        )
    warn_of(verdict_of(fit, Claim.BAND).against(Claim.BAND))
    if fit.jumps is None:
        total = average = fit.effect_estimates.combine(np.array([[1, moments.item(0)]]), ["effect"])
    else:
        total = NUMPY(along_line, fit.jump_estimates, *moments)
        if total.values[1] * fit.jumps.estimate[1] <= 0:
            raise EstimationError(
                "The extrapolated first stage reaches zero before the new cutoff, so the moved "
                "rows have no compliers. Choose a nearer cutoff."
            )
        average = NUMPY(per_complier, total)
    scaled = (total.combine(k * np.eye(1, len(total.names)), ["effect"]) for k in (1, factor))
    return [inferences(one, fit.settings.alpha)["effect"] for one in (average, *scaled)]


def _scaled(row: Any, factor: float) -> Inference:
    """A row of `extrapolate`, times a number. Some of its intervals invert no test."""
    lower, upper = (factor * row.lower, factor * row.upper)[:: 1 if factor > 0 else -1]
    numbers = factor * row.estimate, factor * row.estimate_bc, abs(factor) * row.std_error
    return Inference(*map(float, (*numbers, np.nan, lower, upper)))

"""The result of `Fit.best_cutoff`: the recommended cutoff, with its text and its figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Unpack

import pandas as pd

from rdted_jax.argument_types import CutoffLabel
from rdted_jax.codes import ConcernCode
from rdted_jax.errors import Concern
from rdted_jax.estimation.band import Band
from rdted_jax.estimation.result_bases import Sealed
from rdted_jax.estimation.running_scale import RunningScale
from rdted_jax.honest_inference.band import HonestBand
from rdted_jax.signatures import public
from rdted_jax.typeset.figures import (
    BLUE,
    ORANGE,
    Captions,
    captioned,
    label_axes,
    new_axes,
    note_withheld,
    zero_line,
)
from rdted_jax.typeset.formats import Text, number, percent, why, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_AT_THE_EDGE = (
    "The search ended there, at the edge of the window: a longer move may gain more, if the "
    "assumption holds on a wider one."
)


@public
@dataclass(frozen=True, eq=False, repr=False)
class BestCutoff(Sealed):
    """The move of the cutoff with the largest guaranteed gain. To stay is one of the moves.

    `Fit.best_cutoff` returns it. It is this package's extension, and by default rests on the
    uniform band of Okamoto (2025).

    Attributes:
        cutoff: The cutoff to use, in the units of x.
        gain: The estimated gain in the outcome, net of the cost, per row of the whole sample.
        gain_lower: Its lower bound, which holds wherever the band does. It is 0 for staying.
        share: The weighted share of the rows that switch.
        expands: Whether they gain the treatment; None if the cutoff stays.
        cost: The cost of treating a row, in the units of the outcome.
        band: The band that the choice rests on; None under an assumption that gives none.
        assumption: The name that `extrapolate` has for what it rests on.
        at_edge: Whether the move goes to the end of the window, beyond which none was tried.

    Examples:
        >>> import rdted_jax as rd
        >>> fit = rd.fit("y", "x", data=rd.draw("dgp2", n=2000))
        >>> fit.best_cutoff(cost=0.01).gain_lower >= 0
        True
    """

    _INTERNAL: ClassVar[tuple[str, ...]] = ("sentences",)

    cutoff: CutoffLabel
    gain: float
    gain_lower: float
    share: float
    expands: bool | None
    cost: float
    band: Band | HonestBand | None
    assumption: str
    at_edge: bool
    _statement: str
    _withheld: tuple[Concern, ...]
    _unjudged: tuple[str, ...]
    _alpha: float
    _shift: float
    _scale: RunningScale
    _lower_is_better: bool
    _table: pd.DataFrame

    @property
    def withheld(self) -> tuple[Concern, ...]:
        """The concerns under which the band does not stand. With any, the cutoff stays."""
        return self._withheld

    def tidy(self) -> pd.DataFrame:
        """Return a row per move (some 200 of many), by the `distance` of its farthest row."""
        codes = ", ".join(dict.fromkeys(concern.code for concern in self.withheld))
        return self._table.assign(withheld=codes) if codes else self._table.copy()

    def summary(self) -> str:
        """Say whether to move the cutoff, what that gains, and what it assumes."""
        return Text(wrapped([" ".join(self.sentences())]))

    def plot(self, ax: Axes | None = None, **captions: Unpack[Captions]) -> Axes:
        """Draw each move's gain and its lower bound, on `ax` if given."""
        ax = ax or new_axes()[0]
        table = self._table
        dots = "." if len(table) < 40 else ""
        ax.plot(table.distance, table.gain, f"{dots}--", color=BLUE, label="Estimate")
        if self.withheld:
            note_withheld(ax, "Bound", self.withheld)
        else:
            label = f"{percent(self._alpha)} lower bound"
            ax.plot(table.distance, table.gain_lower, f"{dots}-", color=BLUE, label=label)
            chosen = table[table.chosen]
            label = "Stay" if self.expands is None else f"Move to {self._scale.at(self._shift)}"
            ax.plot(chosen.distance, chosen.gain_lower, "D", color=ORANGE, label=label)
            # Far from the choice the bound plunges, and would flatten all the rest.
            top = max(table.gain.abs().max(), self.gain_lower)
            ax.set_ylim(bottom=max(ax.get_ylim()[0], -2 * top) if top else None)
        zero_line(ax)
        labels = self._scale.labels
        kind = self.assumption
        if self.band is not None:
            kind = f"{'linear' if isinstance(self.band, Band) else 'honest'} band"
        x, y = f"Move, in {labels.x} from the cutoff", f"Net gain in {labels.y}, per row"
        return captioned(label_axes(ax, f"Moving the cutoff ({kind})", x, y), **captions)

    def __repr__(self) -> str:
        return str(self.summary())

    def sentences(self) -> list[str]:
        """Return the sentences of the summary."""
        scale = self._scale
        assumption = self._statement
        several_cutoffs = scale.labels.cutoff is not None
        stay = (
            "Keep the cutoffs as they are"
            if several_cutoffs
            else f"Keep the cutoff at {scale.at(0)}"
        )
        if self.withheld:
            lines = [f"{stay}: no move can be judged, since {why(self.withheld)}."]
            if {concern.code for concern in self.withheld} == {ConcernCode.NONLINEAR}:
                lines.append('The honest band allows for that: band="honest" (--band honest).')
            return lines
        level = percent(self._alpha)
        y = scale.labels.y
        terms = (
            f"It counts {'lower' if self._lower_is_better else 'higher'} {y} as better, at a cost "
            f"of {number(self.cost)} per treated row."
        )
        if self.expands is None:
            return [
                f"{stay}: no move is sure to gain with {level} confidence, even if {assumption}.",
                "That does not show that this cutoff is the best.",
                *self._unjudged,
                terms,
            ]
        move = f"Move the cutoff from {scale.at(0)} to {scale.at(self._shift)}"
        if several_cutoffs:
            move = f"Move every cutoff by {number(self._shift, 12)} {scale.units}".strip()
        weighted = ", by weight," if scale.labels.weights else ""
        estimate = (
            f" (the estimate is {number(self.gain, 3)})" if self.gain >= self.gain_lower else ""
        )
        lines = [
            f"{move}: {self.share:.1%} of the rows{weighted} "
            f"{'gain' if self.expands else 'lose'} the treatment.",
            f"With {level} confidence the net gain in {y} is at least {number(self.gain_lower, 3)} "
            f"per row of the whole sample{estimate}.",
        ]
        if self.at_edge:
            lines.append(_AT_THE_EDGE)
        lines.append(f"This assumes that {assumption}, and that rows do not respond to the move.")
        return [*lines, *self._unjudged, terms]

"""The effect, carried to rows away from the cutoff."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.codes import ConcernCode as Code
from rdted_jax.core.fitting.moderation import totals
from rdted_jax.core.fitting.stretches import per_complier
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import Concern, EstimationError, InputError, attempt
from rdted_jax.estimation.inference import Inference, WaldTest
from rdted_jax.estimation.verdict import Judged
from rdted_jax.estimation.wald import all_zero, inferences, table_of
from rdted_jax.heterogeneity.concerns import numbers_of, square_of, verdict_on, with_squares
from rdted_jax.heterogeneity.effects import TERMS, at_means, dof_of, in_words, too_noisy
from rdted_jax.heterogeneity.overlap import overlap
from rdted_jax.inputs.conversion import numbers
from rdted_jax.inputs.labels import Labels
from rdted_jax.inputs.lookup import common_index, resolve
from rdted_jax.inputs.moderators import side_by_side
from rdted_jax.options import choice
from rdted_jax.signatures import public
from rdted_jax.typeset.formats import Text, matched, number, p_equals, percent, why, wrapped

if TYPE_CHECKING:
    from rdted_jax.heterogeneity.result import Moderation


@public
@dataclass(frozen=True, eq=False, repr=False)
class Transport(Judged):
    """The average effect over a target's rows; in a fuzzy design, over the compliers among them.

    It assumes that the effect is linear in the moderators and, given them, free of the score.

    Attributes:
        target: The rows, in words.
        n: How many they are. Their moderators count as given, with no sampling error.
        effect: Their average effect.
        test: The test that the TED is zero at all values of the moderators, or why there is none.
        distance: Their mean distance from the cutoff; None for a frame.
        drift: How far the average would move under the largest TED that the data allow: over that
            distance or, for a frame, over one bandwidth.
        with_squares: The average if the effect may be quadratic in each numeric moderator; None
            without any, or if that cannot be fitted.
        beyond: The share of them with a moderator outside its range among the rows within h.
    """

    _INTERNAL: ClassVar[tuple[str, ...]] = ("own_concerns",)

    _CLAIM = Claim.BAND

    target: str
    n: int
    effect: Inference
    test: WaldTest | str
    distance: float | None
    drift: float
    with_squares: Inference | None
    beyond: float
    alpha: float
    _table: pd.DataFrame
    _labels: Labels
    _names: str  # of the moderators
    _linear_in: str  # the names of those that are numbers
    own_concerns: tuple[Concern, ...]  # those that the fit does not have

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """Reasons for care: its own, and those of the fit."""
        return self.judge(self._CLAIM).concerns

    def tidy(self) -> pd.DataFrame:
        """Return one row, for the effect."""
        return self.judge(self._CLAIM).marked(self._table.copy(), self._CLAIM)

    def summary(self) -> str:
        """Give the average with its assumptions, their tests, and what those could miss."""
        warnings = (f"Warning: {one.message}" for one in self.concerns)
        blocks = wrapped([self._answer()]), wrapped(warnings, 2), wrapped(self._tests(), 2)
        return Text("\n\n".join(filter(None, blocks)))

    def __repr__(self) -> str:
        return str(self.summary())

    def _answer(self) -> str:
        x, fuzzy, one = self._labels.x, self._labels.treatment is not None, self.effect
        who = f"{'the compliers among ' * fuzzy}{self.target} ({self.n:,} rows)"
        linear = f", and that the effect is linear in {self._linear_in}" * bool(self._linear_in)
        alike = f"gain alike{' and comply alike' * fuzzy} at every {x}"
        assumes = f"It assumes that rows alike in {self._names} {alike}{linear}."
        if doubts := self.withheld:
            return f"No average effect is claimed for {who}, since {why(doubts)}. {assumes}"
        estimate, ends = matched(one.estimate, one.lower, one.upper)
        return (
            f"The average effect on {self._labels.y} for {who} is {estimate}, with a robust "
            f"{percent(self.alpha)} interval of {ends}. {assumes}"
        )

    def _tests(self) -> list[str]:
        if self.withheld:
            return []
        size, x = abs(self.effect.estimate), self._labels.x
        over = "over one bandwidth" if self.distance is None else "at these rows' mean distance"
        times = f" ({number(self.drift / size, 2)} times its size)" * bool(self.drift >= size > 0)
        tested = self.test
        if not isinstance(tested, str):
            tested = f"No change with {x} is found ({p_equals(tested.pvalue)}). That proves little."
        lines = [
            f"{tested} The test sees only the slope at the cutoff, and the data allow one that "
            f"would move this average by {number(self.drift, 2)}{times} {over}."
        ]
        if (other := self.with_squares) is not None:
            estimate, ends = matched(other.estimate, other.lower, other.upper)
            lines.append(
                f"No bend in {self._linear_in} is found. With a parabola, the average is "
                f"{estimate}, within {ends}."
            )
        elif self._linear_in:
            lines.append(f"These data cannot test for a bend in {self._linear_in}.")
        return lines


_IN_WORDS = {  # in a sharp design, and in a fuzzy one
    "treated": ("the treated", "the eligible"),
    "control": ("the controls", "the ineligible"),
    "all": ("the whole sample", "the whole sample"),
}


class _Target(NamedTuple):
    name: str
    values: list[np.ndarray]  # of each moderator
    weights: np.ndarray
    distance: float | None
    notes: list[Concern]


def transport(record: Moderation, target: Any, weights: Any) -> Transport:
    """Average the fitted effect over a target, and test what that assumes."""
    fit, alpha = record.fit, record.fit.settings.alpha
    if isinstance(target, str) and weights is not None:
        raise InputError("weights are for a frame. The fit's own rows keep the fit's weights.")
    rows = _own_rows(record, target) if isinstance(target, str) else _frame(record, target, weights)
    (effect, dof), (ted, _) = (_average(record, rows.values, rows.weights, t) for t in TERMS)
    other = None
    if (wider := with_squares(record)) is not None:
        numeric = {one.name for one in numbers_of(record)}
        each = zip(record.moderators, rows.values, strict=True)
        squares = [square_of(record, one, values) for one, values in each if one.name in numeric]
        other = attempt(lambda: _average(wider, [*rows.values, *squares], rows.weights)[0])

    test = attempt(lambda: free_of_the_score(record))
    beyond, unlike = overlap(record.moderators, record.near, rows.values, rows.weights)
    own = [*rows.notes, *unlike, *too_noisy(record, dof, "This average")]
    verdict = verdict_on(record)
    # It shares the fit's level with the test of the squares.
    if verdict.allows(Claim.TESTS) and not isinstance(test, str) and test.pvalue < alpha / 2:
        what = "effect" if fit.jumps is None else "effect or the first stage"
        message = (
            f"Among rows alike in {in_words(record.moderators)}, the {what} changes with "
            f"{fit.labels.x} ({p_equals(test.pvalue)}), so the effect at the cutoff does not carry "
            "to other rows. Look for further moderators."
        )
        own.append(Concern(Code.CHANGES_WITH_SCORE, message))
    reach = fit.h.mean() if rows.distance is None else abs(rows.distance)
    return Transport(
        target=rows.name,
        n=len(rows.weights),
        effect=effect,
        test=test,
        distance=rows.distance,
        drift=float(max(abs(ted.lower), abs(ted.upper)) * reach),
        with_squares=other if isinstance(other, Inference) else None,
        beyond=beyond,
        alpha=alpha,
        _table=table_of({"effect": effect}),
        _labels=fit.labels,
        _names=in_words(record.moderators),
        _linear_in=in_words(numbers_of(record)),
        own_concerns=tuple(own),
        judge=verdict.adding(own).about,
    )


def mean_products(
    record: Moderation, values: Sequence[np.ndarray], weights: np.ndarray
) -> np.ndarray:
    """Return the mean of (1, w)(1, w)ᵀ over rows with these values of each moderator."""
    for one, own in zip(record.moderators, values, strict=True):
        one.refuse_absent(own)
    rows = NUMPY(record.result.at, side_by_side(record.moderators, values))
    return (rows.T * weights) @ rows / weights.sum()


def _average(
    record: Moderation,
    values: Sequence[np.ndarray],
    weights: np.ndarray,
    term: str = "effect",
) -> tuple[Inference, float]:
    """The mean effect or TED, and its degrees of freedom."""
    products, fit = mean_products(record, values, weights), record.fit
    found = NUMPY(totals, record.result.record(), products[None], term)
    if fit.jumps is not None and found.values[1] * fit.jumps.estimate[1] <= 0:
        raise EstimationError(
            "The first stage, carried to these rows, reaches zero, so they have no compliers."
        )
    dof = dof_of(record, np.kron(np.eye(2), products[0]))
    found = NUMPY(per_complier, found)._replace(dof=dof if fit.settings.small_sample else None)
    return inferences(found, fit.settings.alpha)[term], dof


def _own_rows(record: Moderation, target: str) -> _Target:
    dataset, fit = record.fit.dataset, record.fit
    treated = dataset.in_row_order(dataset.right) == (fit.settings.direction > 0)
    sides = {"treated": treated, "control": ~treated, "all": True}
    weights = dataset.in_row_order(dataset.weights())
    rows = sides[choice("target", target, list(sides))] & (weights > 0)
    name = _IN_WORDS[target][fit.jumps is not None]
    distance = float(np.average(dataset.in_row_order(dataset.data.x)[rows], weights=weights[rows]))
    return _Target(
        name, [one.values[rows] for one in record.moderators], weights[rows], distance, []
    )


def _frame(record: Moderation, frame: Any, weights: Any) -> _Target:
    if not (isinstance(frame, Mapping) or hasattr(frame, "columns")):
        raise InputError(
            'target must be "treated", "control", "all" or a frame that has the moderators, not '
            f"{type(frame).__name__}."
        )
    columns = [resolve(one.name, one.name, frame) for one in record.moderators]
    given = [] if weights is None else [resolve("weights", weights, frame)]
    common_index([*columns, *given])
    values = [one.read(own.column) for one, own in zip(record.moderators, columns, strict=True)]
    share = numbers("weights", given[0].column) if given else np.ones(len(values[0]))
    if np.any(share < 0) or np.isinf(share).any():
        raise InputError("The target's weights must be finite, and zero or more.")
    complete = ~np.isnan([*values, share]).any(axis=0)
    if not (rows := complete & (share > 0)).any():
        raise InputError("The target has no row with a weight and a value of every moderator.")
    lost = (
        f"{np.sum(~complete):,} of the target's {len(rows):,} rows lack a value, and are left out."
    )
    notes = [Concern(Code.MISSING_MODERATORS, lost)] * (not complete.all())
    return _Target("the target", [own[rows] for own in values], share[rows], None, notes)


def free_of_the_score(record: Moderation) -> WaldTest:
    """Test θ′ = ξ′ = 0, and the same of a first stage that has any noise."""
    found, size = record.result.record(), 1 + len(record.result.origin)
    names, dof = ["ted"], dof_of(record, np.kron([0, 1], np.eye(size)))
    if "first_stage" in found.names:
        stage = found.take("first_stage")
        names += ["first_stage_slope"] * bool(
            np.diag(stage.cov).min() > 1e-16 * stage.values[0] ** 2
        )
    # The two-way rule depends on where w is measured from, so take it from its mean.
    rows = np.kron(np.eye(len(names)), np.vstack([at_means(record), np.eye(size)[1:]]))
    return all_zero(found.take(*names).combine(rows, ["zero"] * len(rows)), dof)

"""The average effect in other rows, if rows whose moderators are alike gain alike."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rdted_jax.analysis.inference.wald import inferences, table_of
from rdted_jax.analysis.moderation.answers import all_zero, dof_of, in_words, too_noisy
from rdted_jax.analysis.moderation.concerns import (
    numbers_of,
    square_of,
    verdict_on,
    with_squares,
)
from rdted_jax.codes import Claim
from rdted_jax.codes import ConcernCode as Code
from rdted_jax.core.estimates import Estimates
from rdted_jax.core.fitting.moderation import averaged
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import Concern, EstimationError, InputError, attempt
from rdted_jax.inputs.conversion import numbers
from rdted_jax.inputs.lookup import common_index, resolve
from rdted_jax.inputs.moderators import side_by_side
from rdted_jax.numerals import p_equals
from rdted_jax.options import choice
from rdted_jax.results.inference import WaldTest
from rdted_jax.results.moderation import ModerationRecord
from rdted_jax.results.transport import Transport

_MOST_BEYOND = 0.05  # of a target's rows
_FARTHEST = 2.0  # the distance of its mean, in standard deviations of the rows within h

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


def transport(record: ModerationRecord, target: Any, weights: Any) -> Transport:
    """Average the fitted effect over a target, and test what that assumes."""
    fit, alpha = record.fit, record.fit.settings.alpha
    if isinstance(target, str) and weights is not None:
        raise InputError("weights are for a frame. The fit's own rows keep the fit's weights.")
    rows = _own_rows(record, target) if isinstance(target, str) else _frame(record, target, weights)
    w = side_by_side(record.moderators, rows.values)
    found, dof = _average(record, w, rows.weights)
    effect, ted = inferences(found, alpha).values()
    other = None
    if (wider := with_squares(record)) is not None:
        numeric = {one.name for one in numbers_of(record)}
        each = zip(record.moderators, rows.values, strict=True)
        squares = [square_of(record, one, values) for one, values in each if one.name in numeric]
        other = attempt(lambda: _average(wider, np.column_stack([w, *squares]), rows.weights)[0])

    test, (beyond, overlap) = attempt(lambda: _free_of_the_score(record)), _overlap(record, rows, w)
    own = [*rows.notes, *overlap, *too_noisy(record, dof, "This average")]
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
        n=len(w),
        effect=effect,
        test=test,
        distance=rows.distance,
        drift=float(max(abs(ted.lower), abs(ted.upper)) * reach),
        with_squares=inferences(other, alpha)["effect"] if isinstance(other, Estimates) else None,
        beyond=beyond,
        alpha=alpha,
        _table=table_of({"effect": effect}),
        _labels=fit.labels,
        _names=in_words(record.moderators),
        _linear_in=in_words(numbers_of(record)),
        _own=tuple(own),
        _judge=verdict.adding(own).about,
    )


def _average(
    record: ModerationRecord, w: np.ndarray, weights: np.ndarray
) -> tuple[Estimates, float]:
    """The mean effect and TED, and their degrees of freedom."""
    rows, found = NUMPY(record.result.at, w), record.result.record()
    products = (rows.T * weights) @ rows / weights.sum()
    if "first_stage" in found.names:
        stage = found.take("first_stage").values
        if (products[0] @ stage) * record.fit.jumps.estimate[1] <= 0:
            raise EstimationError(
                "The first stage, carried to these rows, reaches zero, so they have no compliers."
            )
    dof = dof_of(record, np.kron(np.eye(2), products[0]))
    found = NUMPY(averaged, found, products)
    return found._replace(dof=dof if record.fit.settings.small_sample else None), dof


def _own_rows(record: ModerationRecord, target: str) -> _Target:
    dataset, fit = record.fit.dataset, record.fit
    treated = dataset.in_row_order(dataset.right) == (fit.settings.direction > 0)
    sides = {"treated": treated, "control": ~treated, "all": True}
    weights = dataset.in_row_order(dataset.weights())
    rows = sides[choice("target", target, list(sides))] & (weights > 0)
    for one in record.moderators:
        one.refuse_absent(one.values[rows])
    name = _IN_WORDS[target][fit.jumps is not None]
    distance = float(np.average(dataset.in_row_order(dataset.data.x)[rows], weights=weights[rows]))
    return _Target(
        name, [one.values[rows] for one in record.moderators], weights[rows], distance, []
    )


def _frame(record: ModerationRecord, frame: Any, weights: Any) -> _Target:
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


def _free_of_the_score(record: ModerationRecord) -> WaldTest:
    """Test θ′ = ξ′ = 0, and the same of a first stage that has any noise."""
    found, size = record.result.record(), 1 + len(record.result.origin)
    names, dof = ["ted"], dof_of(record, np.kron([0, 1], np.eye(size)))
    if "first_stage" in found.names:
        stage = found.take("first_stage")
        names += ["first_stage_slope"] * bool(
            np.diag(stage.cov).min() > 1e-16 * stage.values[0] ** 2
        )
    return all_zero(found.take(*names), dof)


def _overlap(
    record: ModerationRecord, target: _Target, w: np.ndarray
) -> tuple[float, list[Concern]]:
    near = side_by_side(record.moderators, [one.values[record.near] for one in record.moderators])
    outside = (w < near.min(axis=0)) | (w > near.max(axis=0))
    average = partial(np.average, axis=0, weights=target.weights)
    beyond = float(average(outside.any(axis=1)))
    terms = [term for one in record.moderators for term in one.terms]
    scale, numeric = near.std(axis=0), np.isin(terms, [one.name for one in numbers_of(record)])
    gap = ((average(w - near[0]) - (near - near[0]).mean(axis=0)) / scale)[numeric]
    spread = np.atleast_2d(np.corrcoef((near - near[0]).T))[np.ix_(numeric, numeric)]
    distance = float(gap @ np.linalg.lstsq(spread, gap)[0]) ** 0.5 if numeric.any() else 0.0
    if beyond > _MOST_BEYOND:
        which = terms[average(outside).argmax()]
        which += ", or of another moderator," * bool(np.count_nonzero(outside.any(axis=0)) > 1)
        cause = f"{beyond:.0%} of the target lies outside the range of {which}"
    elif distance > _FARTHEST:
        cause = f"The target's mean lies {distance:.1f} standard deviations from the mean"
    else:
        return beyond, []
    message = (
        f"{cause} among the rows within h. The effect there rests on the straight line alone, "
        "which no test can check."
    )
    return beyond, [Concern(Code.POOR_OVERLAP, message)]

"""Checking the arguments of an extrapolation, and gathering every assumption's answer."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim, ConcernCode
from rdted_jax.diagnostics.concerns import verdict_of
from rdted_jax.errors import Concern, InputError
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.description import title
from rdted_jax.estimation.places import Scale
from rdted_jax.estimation.wald import inferences
from rdted_jax.extrapolation.answers import ask, filled_in
from rdted_jax.extrapolation.assumptions import ASSUMPTIONS, QUANTITIES
from rdted_jax.extrapolation.question import Question
from rdted_jax.extrapolation.ranges import Stretches, stretches_over
from rdted_jax.extrapolation.result import Extrapolation
from rdted_jax.heterogeneity.fitting import complete_rows
from rdted_jax.inputs.moderators import Moderator, moderators_of
from rdted_jax.inputs.one_dataset import further_values
from rdted_jax.inputs.single_values import finite_numbers
from rdted_jax.inputs.types import Pair
from rdted_jax.options import choice


class Extras(NamedTuple):
    """What some assumptions need, unchecked."""

    given: Any = None
    comparison: Any = None
    other: Any = None
    outcome_range: Any = None
    data: Any = None

    def of_use_to(self, names: Sequence[str]) -> "Extras":
        """Return those that some assumptions read. The others must cost them no rows."""
        used = {"given" if name == "same_effect" else ASSUMPTIONS[name].needs for name in names}
        return self._replace(**dict.fromkeys({"given", "comparison", "other"} - used))


def extrapolate(source: BaseFit, over: Any, assume: Any, extras: Extras) -> Extrapolation:
    """Run the assumptions that are named, or else all that can run."""
    names = assumptions_in(assume, extras, source.jumps is not None)
    question, notes = question_of(
        source, extras.of_use_to(names), partial(stretches_over, over=over)
    )
    fit, stretches, alpha = question.fit, question.stretches, source.settings.alpha
    judged = {name: ask(question, name, alpha) for name in names}
    scale, order = Scale(fit.cutoff, fit.labels), ["", *QUANTITIES].index
    rows, tests = (
        pd.concat([one[j] for one in judged.values() if len(one[j])] or [judged[names[0]][j]])
        .sort_values("of", key=lambda column: column.map(order), kind="stable")
        .reset_index(drop=True)
        for j in (0, 1)
    )
    if empty := [scale.stretch(*stretches.edges[j]) for j in np.flatnonzero(stretches.rows == 0)]:
        message = f"No row has {scale.name} {' or '.join(empty)}, so nothing is said there."
        notes.append(Concern(ConcernCode.EMPTY_STRETCH, message))
    verdict = verdict_of(source)
    found = dict.fromkeys([*notes, *(c for one in judged.values() for c in one.concerns)])
    weights = fit.dataset.weights()
    return Extrapolation(
        rows=rows,
        test_rows=tests,
        title=title(source),
        edges=stretches.edges,
        share=float(weights[stretches.member.any(axis=0)].sum() / weights.sum()),
        at_cutoff={
            k: inferences(f.effect_estimates, alpha)["effect"] for k, f in question.fits.items()
        },
        bounded={
            k: verdict_of(f, Claim.INTERVALS).allows(Claim.INTERVALS)
            for k, f in question.fits.items()
        },
        wording={name: one.wording for name, one in judged.items()},
        untried=[
            filled_in(one, question).adds
            for one in ASSUMPTIONS.values()
            if assume is None and one.needs and getattr(extras, one.needs) is None
        ],
        verdict=verdict.adding(
            [
                one
                for one in found
                if not any(c.message.startswith(one.message) for c in verdict.concerns)
            ]
        ),
        scale=scale,
        alpha=alpha,
        outcome_range=question.outcome_range,
    )


def assumptions_in(assume: Any, extras: Extras, fuzzy: bool) -> list[str]:
    """Return the assumptions that are named, or else all that have what they need."""
    lacking = {
        k: v.needs for k, v in ASSUMPTIONS.items() if v.needs and getattr(extras, v.needs) is None
    }
    if assume is None:
        return [k for k in ASSUMPTIONS if k not in lacking and (fuzzy or k != "ignorable_takeup")]
    listed = assume if isinstance(assume, list | tuple | set | np.ndarray) else [assume]
    if not (names := {choice("assumption", name, list(ASSUMPTIONS)) for name in listed}):
        raise InputError(f"assume must name one or more of {', '.join(ASSUMPTIONS)}.")
    for name in sorted(names & set(lacking)):
        raise InputError(f"The assumption {name} needs {lacking[name]}= (--{lacking[name]}).")
    return [name for name in ASSUMPTIONS if name in names]


def question_of(
    source: BaseFit, extras: Extras, cut: Callable[[BaseFit], Stretches]
) -> tuple[Question, list[Concern]]:
    """Read the further columns. Every assumption gets the rows that have them all."""

    def read(columns: Any, role: str) -> list[Moderator]:
        values = further_values(source.dataset.source, columns, extras.data, role)
        return moderators_of(values)

    given = [] if extras.given is None else read(extras.given, "covariate")
    earlier = [] if extras.comparison is None else read(extras.comparison, "comparison")
    if len(earlier) > 1 or any(one.levels for one in earlier):
        raise InputError("comparison must be one column of numbers: the outcome, before treatment.")
    other = extras.other
    limits = _range(source, extras.outcome_range)
    fit, columns, notes = complete_rows(source, [*given, *earlier])
    comparison = columns.pop() if earlier else None
    if comparison and not np.ptp(comparison.values - fit.dataset.in_row_order(fit.dataset.data.y)):
        raise InputError(f"comparison is {fit.labels.y} itself. Give it from before the treatment.")
    return Question(fit, cut(fit), columns, comparison, other, limits), notes


def _range(fit: BaseFit, given: Any) -> Pair | None:
    if given is None:
        return fit.outcome_range
    low, high = finite_numbers("outcome_range", given, "(low, high)", (2,)).tolist()
    y = fit.dataset.data.y[fit.dataset.weights() > 0]
    if not low <= y.min() <= y.max() <= high:
        raise InputError(
            f"outcome_range must hold every value of {fit.labels.y}, which runs from {y.min():g} "
            f"to {y.max():g}, and ({low:g}, {high:g}) does not."
        )
    return low, high

"""The assumption under which those who take a treatment can be compared with those who do not."""

from dataclasses import replace

import numpy as np

from rdted_jax.core.estimates import Estimates
from rdted_jax.diagnostics.refitting import calibrated_fit
from rdted_jax.errors import EstimationError, attempt
from rdted_jax.extrapolation.averages import run_averages
from rdted_jax.extrapolation.question import Answer, Question, Test, largest, why_not, zero_test

_LEAST_ROWS = 5  # of each kind in a piece
_KINDS = "untreated", "treated"


def ignorable_takeup(question: Question) -> dict[str, Answer]:
    """Within each stretch, the treated against the untreated."""
    fit, stretches, dataset = question.fit, question.stretches, question.fit.dataset
    if fit.jumps is None:
        raise EstimationError("It needs a fuzzy design, with treated and untreated rows at each x.")
    taken, weights = dataset.data.treatment, dataset.weights()
    if not question.all_or_nothing:
        raise EstimationError(
            f"It needs a treatment of 0 and 1, and {fit.labels.treatment} is not."
        )
    found = run_averages(dataset, fit.settings, stretches.member, stretches.reach, None)
    fewest = np.min([np.count_nonzero(stretches.member & (taken == j), axis=1) for j in (0, 1)], 0)
    few = (fewest < _LEAST_ROWS) | ~found.usable
    lacking = why_not(stretches, (few, "It has too few treated or untreated rows to compare."))

    # The two kinds of row at the cutoff hold compliers on one side only, who show as a jump.
    near, tests, gaps = dataset.in_window(fit.h, fit.settings.kernel), [], []
    jumps = {j: attempt(lambda: _jump_among(question, j)) for j in (0, 1)}  # noqa: B023
    made = sum(not isinstance(one, str) for one in jumps.values())
    for kind, jump in jumps.items():
        result = jump if isinstance(jump, str) else zero_test(jump)
        tests.append(Test(f"a jump among the {_KINDS[kind]}", result, part=1 / max(made, 1)))
        if not isinstance(jump, str):
            sides = near & dataset.right, near & ~dataset.right
            most = max(np.average(taken[side] == kind, weights=weights[side]) for side in sides)
            gaps.append(largest(jump, fit.settings.alpha)[0] * most / abs(fit.jumps.estimate[1]))
    count = len(lacking)
    effects = found.record(1).combine(stretches.mix, ["effect"] * count)
    allowed = np.full(count, max(gaps, default=np.nan))
    return {"all": Answer(effects, np.ones(count), allowed, lacking, tests)}


def _jump_among(question: Question, kind: int) -> Estimates:
    fit, dataset = question.fit, question.fit.dataset
    rows, near = dataset.data.treatment == kind, dataset.in_window(fit.h, fit.settings.kernel)
    for side in (0, 1):
        if np.count_nonzero(rows & near & (dataset.right == side)) < 2 * _LEAST_ROWS:
            raise EstimationError(f"Too few rows {question.side_name(side)} are {_KINDS[kind]}.")
    own = dataset.outcome_alone(True).select(rows, fit.settings.direction)
    whole = fit.labels.cluster is not None
    found = calibrated_fit(own, replace(fit.settings.at(fit.h, fit.b), whole_clusters=whole))
    return found.effect_estimates.take("effect")

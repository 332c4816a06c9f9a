"""Extrapolation under assumptions that impute the counterfactual mean from other observations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import factorial

import numpy as np

from rdted_jax.codes import Claim
from rdted_jax.core.estimates import Estimates
from rdted_jax.core.fitting.range_averages import THIRDS, Averages
from rdted_jax.diagnostics.refitting import calibrated_fit
from rdted_jax.errors import Concern, EstimationError, attempt
from rdted_jax.estimation.inference import WaldTest
from rdted_jax.estimation.running_scale import RunningScale
from rdted_jax.extrapolation.averages import (
    ONLY_TREATED,
    answer_of,
    averages,
    by_quantity,
    count_outputs,
    limits,
    of_outcome,
    run_averages,
)
from rdted_jax.extrapolation.question import (
    Answer,
    AssumptionTest,
    Question,
    first_reasons,
    intervals,
    largest_allowed,
    pick,
    zero_test,
)
from rdted_jax.heterogeneity.concerns import overlap
from rdted_jax.honest_inference.fitting import default_honest

_LEAST_ROWS = 5  # treated, and untreated, in a piece
_KINDS = "untreated", "treated"


def smooth(question: Question) -> dict[str, Answer]:
    """Extrapolate under a bounded third derivative (Armstrong and Kolesár, 2020).

    The other side's local polynomial is extended, and the interval allows for its worst-case bias.
    """
    if question.fit.labels.fixed_effects:  # with them a cubic need not be the worst curve
        raise EstimationError("It does not take fixed effects. Leave them out for it.")
    if isinstance(honest := default_honest(next(iter(question.fits.values()))), str):
        raise EstimationError(honest)
    settings = honest.settings.at(honest.h, honest.h)
    means = averages(question, "polynomial", settings, covariates=True)
    exposure = means.exposure / factorial(settings.p + 1)
    answer = answer_of(question, means)._replace(
        exposure=question.ranges.mix @ exposure,
        bound=float(honest.core_estimate.band_bound),
        claim=Claim.HONEST,
    )
    return by_quantity(question, answer)


def monotone(question: Question) -> dict[str, Answer]:
    """Bound the effect under monotonicity of the counterfactual mean.

    If that mean keeps the direction that it has on the side where it is observed, its limit at the
    cutoff bounds it.
    """
    ranges = question.ranges
    alpha = question.fit.settings.alpha
    means = limits(question)
    trend, steps = (of_outcome(question, means, name) for name in ("trend", "step"))
    direction = np.sign(trend.values) * (intervals(trend, alpha).pvalue < alpha)
    tests = []
    allowed = np.zeros(2)
    count = THIRDS - 1
    for side in np.flatnonzero(direction).tolist():
        rows = -direction[side] * np.eye(2 * count)[side * count :][:count]
        rows = rows[np.abs(rows) @ np.diag(steps.cov) > 0]
        result: WaldTest | str = "Too few of its thirds have rows."
        allowed[side] = np.nan
        if len(rows):
            against = intervals(steps.combine(rows, ["step"] * len(rows)), alpha)
            t = np.asarray(against.estimate) / against.std_error
            pvalue = np.where(t > 0, against.pvalue / 2, 1 - against.pvalue / 2).min() * len(t)
            result = WaldTest(float(max(t.max(), 0) ** 2), float(min(pvalue, 1)), len(t))
            allowed[side] = max(np.max(against.upper), 0)
        alternative = f"a step against the trend {question.side_name(side)}"
        tests.append(AssumptionTest(alternative, result, 1 - side))
    # A mean that falls as it leaves the cutoff leaves more for the effect on the treated.
    other = 1 - ranges.side
    open_end = -direction[other] * question.fit.settings.direction
    mixed = ranges.containing(open_end > 0) & ranges.containing(open_end < 0)
    flat = [
        (
            (other == side) & (direction[side] == 0),
            f"The mean has no clear trend {question.side_name(side)}.",
        )
        for side in (0, 1)
    ]
    answer = answer_of(question, means, *flat)
    answer.unavailable[mixed] = "Its two sides are bounded in opposite directions."
    answer = answer._replace(
        tests=tests,
        allowed=ranges.mix @ allowed[other],
        open_end=np.sign(ranges.mix @ open_end),
        exposure=np.ones(len(mixed)),
    )
    return by_quantity(question, answer)


def ignorable_score(question: Question) -> dict[str, Answer]:
    """Extrapolate under conditional independence (Angrist and Rokkanen, 2015).

    The other side's regression on the covariates imputes the counterfactual mean. Adding the
    running variable to that regression is the bias correction.
    """
    means = averages(question, "regression", question.fit.settings, given=question.given)
    answer = _regressed(question, means, (0, 1))
    answer = answer._replace(concerns=[*question.jumps, *_overlap(question)])
    answers = by_quantity(question, answer, any_range=True)
    if "compliers" in answers:
        tests = _regressed(question, means, (0, 1), outputs=2).tests
        answers["compliers"] = answers["compliers"]._replace(tests=tests)
    return answers


def parallel_outcome(question: Question) -> dict[str, Answer]:
    """Extrapolate under parallel trends with a pretest (Wing and Cook, 2013).

    The control side's mean change from the earlier outcome imputes that of the treated side.
    """
    assert question.comparison is not None
    dataset = question.fit.dataset
    control = int(question.fit.settings.direction < 0)
    change = dataset.data.y - dataset.in_slots(question.comparison.values)
    dataset = dataset.with_columns(y=np.nan_to_num(change))
    means = averages(question, "regression", question.fit.settings, dataset=dataset)
    answer = _regressed(question, means, (control,))
    untreated = first_reasons(question.ranges, (~question.treated, ONLY_TREATED))
    unavailable = np.where(untreated != "", untreated, answer.unavailable)
    return by_quantity(question, answer._replace(unavailable=unavailable, observed=None))


def _regressed(
    question: Question, means: Averages, sides: Sequence[int], outputs: int = 1
) -> Answer:
    """Return a regression's answer. A side's test of z and z² governs the other side's ranges."""
    ranges = question.ranges
    stride = count_outputs(question)
    tests = []
    terms = means.record(stride).take("slope", "square")
    places = np.arange(4 * stride).reshape(2, 2, stride)[..., :outputs]  # (power, side, output)
    # A treatment that is constant on a side has nothing to test there.
    noisy = np.diag(terms.cov) * ranges.reach ** np.repeat([2, 4], 2 * stride) > 1e-20
    for side in sides:
        tested = [j for j in places[:, side].ravel() if j % stride == 0 or noisy[j]]
        alternative = f"a trend or a bend {question.side_name(side)}"
        if len(tested) > 2:
            alternative += ", also in take-up"
        tests.append(AssumptionTest(alternative, zero_test(pick(terms, tested)), 1 - side))
    allowed = largest_allowed(of_outcome(question, means, "square"), question.fit.settings.alpha)
    exposure = ranges.mix @ means.exposure
    weighted = ranges.mix @ (means.exposure * allowed[1 - ranges.side])
    allowed = weighted / np.where(exposure > 0, exposure, np.nan)
    return answer_of(question, means)._replace(exposure=exposure, allowed=allowed, tests=tests)


def _overlap(question: Question) -> list[Concern]:
    """Return a concern for each piece whose covariates differ much from the other side's."""
    dataset = question.fit.dataset
    ranges = question.ranges
    weights = dataset.weights()
    scale = RunningScale(question.fit.cutoff, question.fit.labels)
    within = dataset.within(np.full(2, ranges.reach))
    sides = [dataset.order[within & (dataset.right == side)] for side in (0, 1)]
    concerns = []
    for piece, side, j in zip(ranges.membership, ranges.side, ranges.mix.argmax(0), strict=True):
        donors = sides[1 - side]
        if len(donors) > 1:
            values = [covariate.values[dataset.order[piece]] for covariate in question.given]
            target = f"the stretch {scale.describe_range(*ranges.edges[j])}"
            source = f"the rows {question.side_name(1 - side)}"
            _, poor = overlap(question.given, donors, values, weights[piece], target, source)
            concerns += poor
    return concerns


def ignorable_takeup(question: Question) -> dict[str, Answer]:
    """Extrapolate under external validity across compliance types (Bertanha and Imbens, 2020).

    Within each range, the treated are compared with the untreated.
    """
    fit = question.fit
    ranges = question.ranges
    dataset = fit.dataset
    if fit.jumps is None:
        raise EstimationError("It needs a fuzzy design, with treated and untreated rows at each x.")
    taken = dataset.data.treatment
    weights = dataset.weights()
    if not question.all_or_nothing:
        raise EstimationError(
            f"It needs a treatment of 0 and 1, and {fit.labels.treatment} is not."
        )
    means = run_averages(dataset, fit.settings, ranges.membership, ranges.reach, None)
    fewest = np.min([np.count_nonzero(ranges.membership & (taken == j), axis=1) for j in (0, 1)], 0)
    too_few = (fewest < _LEAST_ROWS) | ~means.usable
    unavailable = first_reasons(
        ranges, (too_few, "It has too few treated or untreated rows to compare.")
    )

    # The treated, like the untreated, include compliers on one side only, who show as a jump.
    near = dataset.in_window(fit.h, fit.settings.kernel)
    tests = []
    selection_bias = []
    jumps = {j: attempt(partial(_jump_among, question, j)) for j in (0, 1)}
    test_count = sum(not isinstance(jump, str) for jump in jumps.values())
    for kind, jump in jumps.items():
        result = jump if isinstance(jump, str) else zero_test(jump)
        tests.append(
            AssumptionTest(
                f"a jump among the {_KINDS[kind]}", result, level_share=1 / max(test_count, 1)
            )
        )
        if not isinstance(jump, str):
            sides = near & dataset.right, near & ~dataset.right
            most = max(np.average(taken[side] == kind, weights=weights[side]) for side in sides)
            selection_bias.append(
                largest_allowed(jump, fit.settings.alpha)[0] * most / abs(fit.jumps.estimate[1])
            )
    count = len(unavailable)
    effects = means.record(1).combine(ranges.mix, ["effect"] * count)
    allowed = np.full(count, max(selection_bias, default=np.nan))
    return {"all": Answer(effects, np.ones(count), allowed, unavailable, tests)}


def _jump_among(question: Question, kind: int) -> Estimates:
    """Estimate the outcome's jump among the untreated (`kind` 0) or the treated (1)."""
    fit = question.fit
    dataset = fit.dataset
    rows = dataset.data.treatment == kind
    near = dataset.in_window(fit.h, fit.settings.kernel)
    for side in (0, 1):
        if np.count_nonzero(rows & near & (dataset.right == side)) < 2 * _LEAST_ROWS:
            raise EstimationError(f"Too few rows {question.side_name(side)} are {_KINDS[kind]}.")
    subsample = dataset.outcome_alone(True).select(rows, fit.settings.direction)
    whole = fit.labels.cluster is not None
    refit = calibrated_fit(subsample, replace(fit.settings.at(fit.h, fit.b), whole_clusters=whole))
    return refit.effect_estimates.take("effect")

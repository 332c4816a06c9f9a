"""The assumptions under which other rows stand in for the mean that is not observed."""

from collections.abc import Sequence
from math import factorial

import numpy as np

from rdted_jax.codes import Claim
from rdted_jax.core.fitting.stretches import THIRDS, Averages
from rdted_jax.errors import Concern, EstimationError
from rdted_jax.estimation.inference import WaldTest
from rdted_jax.estimation.places import Scale
from rdted_jax.extrapolation.averages import (
    ONLY_TREATED,
    Answers,
    answer_of,
    averages,
    by_quantity,
    limits,
    of_y,
    outputs_of,
)
from rdted_jax.extrapolation.question import (
    Answer,
    Question,
    Test,
    intervals,
    largest,
    pick,
    why_not,
    zero_test,
)
from rdted_jax.heterogeneity.overlap import overlap
from rdted_jax.honest_inference.fitting import usual_honest


def smooth(question: Question) -> Answers:
    """The other side's honest polynomial, with the worst bias of that average."""
    if question.fit.labels.fixed_effects:  # with them a cubic need not be the worst curve
        raise EstimationError("It does not take fixed effects. Leave them out for it.")
    if isinstance(honest := usual_honest(next(iter(question.fits.values()))), str):
        raise EstimationError(honest)
    settings = honest.settings.at(honest.h, honest.h)
    found = averages(question, "polynomial", settings, covariates=True)
    exposure = found.exposure / factorial(settings.p + 1)
    answer = answer_of(question, found)._replace(
        exposure=question.stretches.mix @ exposure,
        bound=float(honest.core_estimate.band_bound),
        claim=Claim.HONEST,
    )
    return by_quantity(question, answer)


def monotone(question: Question) -> Answers:
    """The other side's limit at the cutoff, which bounds a mean that keeps its direction."""
    stretches, alpha, found = question.stretches, question.fit.settings.alpha, limits(question)
    trend, steps = (of_y(question, found, name) for name in ("trend", "step"))
    direction = np.sign(trend.values) * (intervals(trend, alpha).pvalue < alpha)
    tests, allowed, count = [], np.zeros(2), THIRDS - 1
    for side in np.flatnonzero(direction).tolist():
        rows = -direction[side] * np.eye(2 * count)[side * count :][:count]
        rows = rows[np.abs(rows) @ np.diag(steps.cov) > 0]
        result: WaldTest | str = "Too few of its thirds have rows."
        allowed[side] = np.nan
        if len(rows):
            against = intervals(steps.combine(rows, ["step"] * len(rows)), alpha)
            t = np.asarray(against.estimate) / against.std_error
            chance = np.where(t > 0, against.pvalue / 2, 1 - against.pvalue / 2).min() * len(t)
            result = WaldTest(float(max(t.max(), 0) ** 2), float(min(chance, 1)), len(t))
            allowed[side] = max(np.max(against.upper), 0)
        what = f"a step against the trend {question.side_name(side)}"
        tests.append(Test(what, result, 1 - side))
    # A mean that falls as it leaves the cutoff leaves more for the effect on the treated.
    other = 1 - stretches.side
    open_end = -direction[other] * question.fit.settings.direction
    mixed = stretches.some(open_end > 0) & stretches.some(open_end < 0)
    flat = [
        (
            (other == side) & (direction[side] == 0),
            f"The mean has no clear trend {question.side_name(side)}.",
        )
        for side in (0, 1)
    ]
    answer = answer_of(question, found, *flat)
    answer.lacking[mixed] = "Its two sides are bounded in opposite directions."
    ends = {"open_end": np.sign(stretches.mix @ open_end), "exposure": np.ones(len(mixed))}
    answer = answer._replace(tests=tests, allowed=stretches.mix @ allowed[other], **ends)
    return by_quantity(question, answer)


def ignorable_score(question: Question) -> Answers:
    """The other side's regression on the covariates. Keeping z in it is the bias correction."""
    found = averages(question, "regression", question.fit.settings, given=question.given)
    answer = _regressed(question, found, (0, 1))
    answer = answer._replace(concerns=[*question.jumps, *_overlap(question)])
    answers = by_quantity(question, answer, any_stretch=True)
    if "compliers" in answers:
        tests = _regressed(question, found, (0, 1), outputs=2).tests
        answers["compliers"] = answers["compliers"]._replace(tests=tests)
    return answers


def parallel_outcome(question: Question) -> Answers:
    """The same for the change from an earlier outcome, without covariates."""
    assert question.comparison is not None
    dataset, control = question.fit.dataset, int(question.fit.settings.direction < 0)
    change = dataset.data.y - dataset.in_slots(question.comparison.values)
    dataset = dataset.with_columns(y=np.nan_to_num(change))
    found = averages(question, "regression", question.fit.settings, dataset=dataset)
    answer = _regressed(question, found, (control,))
    untreated = why_not(question.stretches, (~question.treated, ONLY_TREATED))
    lacking = np.where(untreated != "", untreated, answer.lacking)
    return by_quantity(question, answer._replace(lacking=lacking, observed=None))


def _regressed(
    question: Question, found: Averages, sides: Sequence[int], outputs: int = 1
) -> Answer:
    """A regression's answer. Each side's test of z and z² governs the other side's stretches."""
    stretches, every, tests = question.stretches, outputs_of(question), []
    terms = found.record(every).take("slope", "square")
    places = np.arange(4 * every).reshape(2, 2, every)[..., :outputs]  # (power, side, output)
    # A treatment that is constant on a side has nothing to test there.
    noisy = np.diag(terms.cov) * stretches.reach ** np.repeat([2, 4], 2 * every) > 1e-20
    for side in sides:
        tested = [j for j in places[:, side].ravel() if j % every == 0 or noisy[j]]
        what = f"a trend or a bend {question.side_name(side)}" + ", also in take-up" * (
            len(tested) > 2
        )
        tests.append(Test(what, zero_test(pick(terms, tested)), 1 - side))
    allowed = largest(of_y(question, found, "square"), question.fit.settings.alpha)
    exposure = stretches.mix @ found.exposure
    weighted = stretches.mix @ (found.exposure * allowed[1 - stretches.side])
    allowed = weighted / np.where(exposure > 0, exposure, np.nan)
    return answer_of(question, found)._replace(exposure=exposure, allowed=allowed, tests=tests)


def _overlap(question: Question) -> list[Concern]:
    dataset, stretches, found = question.fit.dataset, question.stretches, []
    weights, scale = dataset.weights(), Scale(question.fit.cutoff, question.fit.labels)
    within = dataset.within(np.full(2, stretches.reach))
    sides = [dataset.order[within & (dataset.right == side)] for side in (0, 1)]
    for piece, side, owner in zip(
        stretches.member, stretches.side, stretches.mix.argmax(0), strict=True
    ):
        if len(sides[1 - side]) > 1:
            values = [one.values[dataset.order[piece]] for one in question.given]
            whose = f"the stretch {scale.stretch(*stretches.edges[owner])}"
            where = f"the rows {question.side_name(1 - side)}"
            found += overlap(question.given, sides[1 - side], values, weights[piece], whose, where)[
                1
            ]
    return found

"""The assumptions under which other rows stand in for the mean that is not observed."""

from collections.abc import Sequence
from dataclasses import replace
from math import factorial

import numpy as np

from rdted_jax.analysis.away.question import (
    Answer,
    Question,
    Test,
    as_sharp,
    intervals,
    largest,
    pick,
    why_not,
    zero_test,
)
from rdted_jax.analysis.away.second_group import curve_of, gap_between
from rdted_jax.analysis.checks.concerns import verdict_of
from rdted_jax.analysis.effect.honest import usual_honest
from rdted_jax.analysis.effect.immediate_concerns import WEAK_F
from rdted_jax.analysis.moderation.overlap import overlap
from rdted_jax.codes import Claim
from rdted_jax.core.arrays import tree_map
from rdted_jax.core.estimates import Estimates
from rdted_jax.core.fitting.stretches import THIRDS, Averages, StandIn, per_complier
from rdted_jax.engine import tasks
from rdted_jax.engine.dataset import Dataset
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import Concern, EstimationError
from rdted_jax.inputs.memory import check_room
from rdted_jax.inputs.moderators import Moderator
from rdted_jax.inputs.settings import Settings
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import WaldTest
from rdted_jax.results.places import Scale

_SPARE_ROWS = 5  # beyond a side's coefficients
_POINTS = 13  # of the other group's curve
_ONLY_TREATED = "It gives only the untreated mean, and so serves only the treated side."
Answers = dict[str, Answer]


def smooth(question: Question) -> Answers:
    """The other side's honest polynomial, with the worst bias of that average."""
    if isinstance(honest := usual_honest(next(iter(question.fits.values()))), str):
        raise EstimationError(honest)
    settings = honest.settings.at(honest.h, honest.h)
    found = _averages(question, "polynomial", settings, covariates=True)
    exposure = found.exposure / factorial(settings.p + 1)
    answer = _answer(question, found)._replace(
        exposure=question.stretches.mix @ exposure,
        bound=float(honest._result.band_bound),
        claim=Claim.HONEST,
    )
    return _by_quantity(question, answer)


def monotone(question: Question) -> Answers:
    """The other side's limit at the cutoff, which bounds a mean that keeps its direction."""
    stretches, alpha, found = question.stretches, question.fit.settings.alpha, _limits(question)
    trend, steps = (_of_y(question, found, name) for name in ("trend", "step"))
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
    answer = _answer(question, found, *flat)
    answer.lacking[mixed] = "Its two sides are bounded in opposite directions."
    ends = {"open_end": np.sign(stretches.mix @ open_end), "exposure": np.ones(len(mixed))}
    answer = answer._replace(tests=tests, allowed=stretches.mix @ allowed[other], **ends)
    return _by_quantity(question, answer)


def ignorable_score(question: Question) -> Answers:
    """The other side's regression on the covariates. Keeping z in it is the bias correction."""
    found = _averages(question, "regression", question.fit.settings, given=question.given)
    answer = _regressed(question, found, (0, 1))
    answer = answer._replace(concerns=[*question.jumps, *_overlap(question)])
    answers = _by_quantity(question, answer, any_stretch=True)
    if "compliers" in answers:
        tests = _regressed(question, found, (0, 1), outputs=2).tests
        answers["compliers"] = answers["compliers"]._replace(tests=tests)
    return answers


def parallel_outcome(question: Question) -> Answers:
    """The same for the change from an earlier outcome, without covariates."""
    assert question.comparison is not None
    dataset, control = question.fit.dataset, int(question.fit.settings.direction < 0)
    change = dataset.data.y - dataset.in_slots(question.comparison.values)
    dataset = replace(dataset, data=dataset.data._replace(y=np.nan_to_num(change)))
    found = _averages(question, "regression", question.fit.settings, dataset=dataset)
    answer = _regressed(question, found, (control,))
    untreated = why_not(question.stretches, (~question.treated, _ONLY_TREATED))
    lacking = np.where(untreated != "", untreated, answer.lacking)
    return _by_quantity(question, answer._replace(lacking=lacking, observed=None))


def parallel_groups(question: Question) -> Answers:
    """The limit at the cutoff, carried along the curve of a group that is still untreated."""
    assert question.other is not None
    fit, stretches, direction = question.fit, question.stretches, question.fit.settings.direction
    # Covariates only sharpen a fit at its cutoff, and these curves are those of eligibility.
    own = replace(fit, jumps=None, labels=replace(fit.labels, covariates=()))
    other = question.other
    if (other.jumps is not None or other.labels.covariates) and not other.labels.fixed_effects:
        other = as_sharp(other, covariates=None)
    gap, weights, z = gap_between(own, other), fit.dataset.weights(), fit.dataset.data.x
    far = np.array([np.abs(z[piece]).max() for piece in stretches.member])
    beyond = (far > abs(gap), "It reaches beyond the other cutoff, where both groups are treated.")
    found = _limits(question)
    answer = _answer(question, found, (~question.treated, _ONLY_TREATED), beyond)
    if all(answer.lacking):
        return _by_quantity(question, answer)
    served = question.treated & ~beyond[0]
    grid = np.linspace(0, far[served].max(), _POINTS)
    curve = curve_of(other, direction * grid - gap, np.zeros(_POINTS, bool), "other")
    rise = np.zeros((len(far), _POINTS))
    for row, piece in zip(rise, stretches.member & served[:, None], strict=True):
        place = np.abs(z[piece]) / (grid[1] or 1)
        below, share = (
            np.minimum(place.astype(int), _POINTS - 2),
            weights[piece] / weights[piece].sum(),
        )
        row += np.bincount(below, share * (below + 1 - place), _POINTS)
        row += np.bincount(below + 1, share * (place - below), _POINTS)
        row[0] -= share.sum()
    outputs, count = _outputs(question), len(stretches.edges)
    taken = np.kron(stretches.mix @ rise, np.eye(outputs)[:, :1])
    both = answer.found.stack(curve.detached(), independent=True)
    effects = both.combine(np.hstack([np.eye(count * outputs), -taken]), answer.found.names)
    test, allowed = _same_slopes(question, found, other.dataset, other.settings, gap)
    changes = {"exposure": np.abs(stretches.mix @ stretches.moments[0]), "tests": [test]}
    answer = answer._replace(found=effects, allowed=np.full(count, allowed), **changes)
    doubts = verdict_of(other, Claim.TESTS, whole_clusters=True).against(Claim.TESTS)
    concerns = [Concern(one.code, f"In the other group: {one.message}") for one in doubts]
    return _by_quantity(question, answer._replace(concerns=concerns))


def _same_slopes(
    question: Question, own: Averages, other: Dataset, settings: Settings, gap: float
) -> tuple[Test, float]:
    """Compare the groups' parabolas where neither is treated, and their lines."""
    fit, control = question.fit, int(question.fit.settings.direction < 0)
    z, reach = other.data.x + gap, _reach(question, fit.settings.at(fit.h, fit.b))
    near = other.select(np.abs(z) <= reach, settings.direction, x=z)
    # Only the trends are wanted. Whether they are usable shows for a piece on the treated side.
    piece = (near.right != control) & (near.weights() > 0)
    theirs = run_averages(near, settings, piece[None], reach, "regression")
    what = f"unequal slopes {question.side_name(control)}"
    if not theirs.usable[0]:
        return Test(what, "The other group has too few rows there."), np.nan
    names = "trend", "slope", "square"
    first = pick(_of_y(question, own, *names), slice(control, None, 2))
    second = pick(theirs.record(1).take(*names), slice(control, None, 2))
    gaps = first.stack(second, independent=True).combine(np.kron([1, -1], np.eye(3)), names)
    allowed = largest(gaps.take("trend"), fit.settings.alpha)[0]
    return Test(what, zero_test(gaps.take("slope", "square"))), allowed


def _regressed(
    question: Question, found: Averages, sides: Sequence[int], outputs: int = 1
) -> Answer:
    """A regression's answer. Each side's test of z and z² governs the other side's stretches."""
    stretches, every, tests = question.stretches, _outputs(question), []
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
    allowed = largest(_of_y(question, found, "square"), question.fit.settings.alpha)
    exposure = stretches.mix @ found.exposure
    weighted = stretches.mix @ (found.exposure * allowed[1 - stretches.side])
    allowed = weighted / np.where(exposure > 0, exposure, np.nan)
    return _answer(question, found)._replace(exposure=exposure, allowed=allowed, tests=tests)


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


def _answer(question: Question, found: Averages, *reasons: tuple[np.ndarray, str]) -> Answer:
    """What every stand-in gives. Its estimates are still those of y and any t."""
    stretches, outputs = question.stretches, _outputs(question)
    few = (
        ~found.usable,
        "The other side has too few rows, or values of x given the covariates, to stand in.",
    )
    mix, names = (
        np.kron(stretches.mix, np.eye(outputs)),
        ["effect"] * len(stretches.edges) * outputs,
    )
    effects = found.record(outputs).take("effect").combine(mix, names)
    signed = stretches.mix * np.where(question.treated, 1, -1)
    observed = _of_y(question, found, "mean").combine(signed, names[::outputs])
    unknown = np.full(len(signed), np.nan)
    return Answer(effects, unknown, unknown, why_not(stretches, *reasons, few), observed=observed)


def _by_quantity(question: Question, answer: Answer, any_stretch: bool = False) -> Answers:
    """Return the answer on y and, in a fuzzy design, that over the answer on t."""
    if question.fit.jumps is None:
        return {"": answer}
    dataset, stretches = question.fit.dataset, question.stretches
    control = dataset.right != (question.fit.settings.direction > 0)
    taken = np.any(dataset.data.treatment[control & dataset.within(np.full(2, stretches.reach))])
    reason = (
        "It gives the compliers' average only for the eligible, and if no other row is treated."
    )
    unserved = why_not(stretches, ((taken | ~question.treated) & (not any_stretch), reason))
    lacking = np.where(unserved != "", unserved, answer.lacking)
    eligibility = answer._replace(found=pick(answer.found, slice(0, None, 2)))
    compliers = of_compliers(answer._replace(lacking=lacking), question.fit)
    return {"eligibility": eligibility, "compliers": compliers}


def of_compliers(answer: Answer, fit: FitRecord) -> Answer:
    """Divide an answer on (y, t) through."""
    stage = pick(answer.found, slice(1, None, 2))
    none = stage.values * (1 if fit.jumps is None else fit.jumps.estimate[1]) <= 0
    reason, share = "The first stage, carried there, reaches zero.", np.where(none, 1, stage.values)
    return answer._replace(
        found=NUMPY(per_complier, answer.found),
        exposure=answer.exposure / np.abs(share),
        open_end=answer.open_end * np.sign(share),
        lacking=np.where(none & (answer.lacking == ""), reason, answer.lacking),
        weak=stage.corrected**2 <= WEAK_F * np.diag(stage.cov),
        observed=None,
    )


def _outputs(question: Question) -> int:
    return 1 + (question.fit.jumps is not None)


def _of_y(question: Question, found: Averages, *names: str) -> Estimates:
    every = _outputs(question)
    return pick(found.record(every).take(*names), slice(0, None, every))


def _limits(question: Question) -> Averages:
    if "limits" not in question.worked:
        fit = question.fit
        question.worked["limits"] = _averages(question, "limit", fit.settings.at(fit.h, fit.b))
    return question.worked["limits"]


def _reach(question: Question, settings: Settings) -> float:
    return float(max(question.stretches.reach, *settings.h or (), *settings.b or ()))


def _averages(
    question: Question,
    stand_in: StandIn,
    settings: Settings,
    given: Sequence[Moderator] = (),
    covariates: bool = False,
    dataset: Dataset | None = None,
) -> Averages:
    """Compare each piece with its stand-in. The fit's `covariates` count only if asked for."""
    dataset, stretches = dataset or question.fit.dataset, question.stretches
    reach = stretches.reach if stand_in == "regression" else _reach(question, settings)
    found = run_averages(dataset, settings, stretches.member, reach, stand_in, given, covariates)
    within = dataset.within(np.full(2, reach))
    rows = np.array([np.count_nonzero(within & side) for side in (~dataset.right, dataset.right)])
    enough = rows.min() >= 3 + sum(len(one.terms) for one in given) + _SPARE_ROWS
    return found._replace(usable=found.usable & enough)


def run_averages(
    dataset: Dataset,
    settings: Settings,
    member: np.ndarray,
    reach: float,
    stand_in: StandIn | None,
    given: Sequence[Moderator] = (),
    covariates: bool = False,
) -> Averages:
    """Run the core on the rows within reach, for the pieces whose slots are in `member`."""
    slots, columns = dataset.nearest(reach), dataset.data.covariates
    kept = (
        []
        if columns is None
        else [columns[slots, : None if covariates else dataset.absorbed.indicators]]
    )
    w = [one.columns(one.values.take(dataset.order[slots], mode="clip")) for one in given]
    count = sum(one.shape[1] for one in w)
    check_room(len(slots), 2 * count + 4 * len(member) + 20)
    data = tree_map(lambda column: column[slots], dataset.data._replace(covariates=None))
    if any(one.shape[1] for one in (*kept, *w)):
        data = data._replace(covariates=np.hstack([*kept, *w]))
    del kept, w
    spec = replace(dataset.spec(settings), moderators=count, small_sample=False)
    run = dataset.runner(("stretches", stand_in), spec, fits=0)
    arguments = data, settings.knobs(), member[:, slots], np.float64(reach)
    return run(tasks.stretch_averages, *arguments, stand_in=stand_in, spec=spec)

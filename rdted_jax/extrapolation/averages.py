"""Running the core on a question's pieces, and turning its numbers into answers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdted_jax.core.arrays import tree_map
from rdted_jax.core.estimates import Estimates
from rdted_jax.core.fitting.stretches import Averages, StandIn, per_complier
from rdted_jax.engine import tasks
from rdted_jax.engine.dataset import Dataset
from rdted_jax.engine.runner import NUMPY
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.immediate_concerns import WEAK_F
from rdted_jax.extrapolation.question import Answer, Question, pick, why_not
from rdted_jax.inputs.memory import check_room
from rdted_jax.inputs.moderators import Moderator
from rdted_jax.inputs.settings import Settings

_SPARE_ROWS = 5  # beyond a side's coefficients
ONLY_TREATED = "It gives only the untreated mean, and so serves only the treated side."
Answers = dict[str, Answer]  # by quantity


def answer_of(question: Question, found: Averages, *reasons: tuple[np.ndarray, str]) -> Answer:
    """Return what every stand-in gives. Its estimates are still those of y and any t."""
    stretches, outputs = question.stretches, outputs_of(question)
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
    observed = of_y(question, found, "mean").combine(signed, names[::outputs])
    unknown = np.full(len(signed), np.nan)
    return Answer(effects, unknown, unknown, why_not(stretches, *reasons, few), observed=observed)


def by_quantity(question: Question, answer: Answer, any_stretch: bool = False) -> Answers:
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


def of_compliers(answer: Answer, fit: BaseFit) -> Answer:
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


def outputs_of(question: Question) -> int:
    """Count y and any t."""
    return 1 + (question.fit.jumps is not None)


def of_y(question: Question, found: Averages, *names: str) -> Estimates:
    """Return y's estimates of these names."""
    every = outputs_of(question)
    return pick(found.record(every).take(*names), slice(0, None, every))


def limits(question: Question) -> Averages:
    """Compare each piece with the other side's limit at the cutoff. It is computed once."""
    if "limits" not in question.worked:
        fit = question.fit
        question.worked["limits"] = averages(question, "limit", fit.settings.at(fit.h, fit.b))
    return question.worked["limits"]


def reach_of(question: Question, settings: Settings) -> float:
    """Return the reach that also holds the bandwidths."""
    return float(max(question.stretches.reach, *settings.h or (), *settings.b or ()))


def averages(
    question: Question,
    stand_in: StandIn,
    settings: Settings,
    given: Sequence[Moderator] = (),
    covariates: bool = False,
    dataset: Dataset | None = None,
) -> Averages:
    """Compare each piece with its stand-in. The fit's `covariates` count only if asked for."""
    dataset, stretches = dataset or question.fit.dataset, question.stretches
    reach = stretches.reach if stand_in == "regression" else reach_of(question, settings)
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
    config = replace(dataset.config(settings), moderators=count, small_sample=False)
    run = dataset.runner(("stretches", stand_in), config, fits=0)
    arguments = data, settings.params(), member[:, slots], np.float64(reach)
    return run(tasks.stretch_averages, *arguments, stand_in=stand_in, config=config)

"""The steps that several assumptions share: comparing observed means with imputed ones.

On each side one potential outcome is observed. The core imputes the mean of the other from the
opposite side of the cutoff, in the way that `stand_in` names.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdted_jax.core.arrays import tree_map
from rdted_jax.core.estimates import Estimates
from rdted_jax.core.fitting.range_averages import Averages, CounterfactualKind, per_complier
from rdted_jax.engine import tasks
from rdted_jax.engine.dataset import Dataset
from rdted_jax.engine.runner import NUMPY
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.immediate_concerns import WEAK_F
from rdted_jax.extrapolation.question import Answer, Question, first_reasons, pick
from rdted_jax.inputs.memory import check_room
from rdted_jax.inputs.moderators import Moderator
from rdted_jax.inputs.settings import Settings

_SPARE_ROWS = 5  # beyond a side's coefficients
ONLY_TREATED = "It gives only the untreated mean, and so serves only the treated side."


def answer_of(question: Question, means: Averages, *reasons: tuple[np.ndarray, str]) -> Answer:
    """Return the effects that imputed means imply, on the outcome and on any treatment."""
    ranges = question.ranges
    outputs = count_outputs(question)
    too_few = (
        ~means.usable,
        "The other side has too few rows, or values of x given the covariates, to stand in.",
    )
    mix = np.kron(ranges.mix, np.eye(outputs))
    names = ["effect"] * len(ranges.edges) * outputs
    effects = means.record(outputs).take("effect").combine(mix, names)
    signed = ranges.mix * np.where(question.treated, 1, -1)
    observed = of_outcome(question, means, "mean").combine(signed, names[::outputs])
    unknown = np.full(len(signed), np.nan)
    return Answer(
        effects, unknown, unknown, first_reasons(ranges, *reasons, too_few), observed=observed
    )


def by_quantity(question: Question, answer: Answer, any_range: bool = False) -> dict[str, Answer]:
    """Return the effect on the outcome or, in a fuzzy design, that of eligibility and the ratio."""
    if question.fit.jumps is None:
        return {"": answer}
    dataset = question.fit.dataset
    ranges = question.ranges
    control = dataset.right != (question.fit.settings.direction > 0)
    taken = np.any(dataset.data.treatment[control & dataset.within(np.full(2, ranges.reach))])
    reason = (
        "It gives the compliers' average only for the eligible, and if no other row is treated."
    )
    unserved = first_reasons(ranges, ((taken | ~question.treated) & (not any_range), reason))
    unavailable = np.where(unserved != "", unserved, answer.unavailable)
    eligibility = answer._replace(effects=pick(answer.effects, slice(0, None, 2)))
    compliers = of_compliers(answer._replace(unavailable=unavailable), question.fit)
    return {"eligibility": eligibility, "compliers": compliers}


def of_compliers(answer: Answer, fit: BaseFit) -> Answer:
    """Divide the effects on the outcome by those on the treatment, with which they alternate."""
    first_stage = pick(answer.effects, slice(1, None, 2))
    no_compliers = first_stage.values * (1 if fit.jumps is None else fit.jumps.estimate[1]) <= 0
    reason = "The first stage, carried there, reaches zero."
    share = np.where(no_compliers, 1, first_stage.values)
    return answer._replace(
        effects=NUMPY(per_complier, answer.effects),
        exposure=answer.exposure / np.abs(share),
        open_end=answer.open_end * np.sign(share),
        unavailable=np.where(no_compliers & (answer.unavailable == ""), reason, answer.unavailable),
        weak=first_stage.corrected**2 <= WEAK_F * np.diag(first_stage.cov),
        observed=None,
    )


def count_outputs(question: Question) -> int:
    """Count the dependent variables: the outcome and, in a fuzzy design, the treatment."""
    return 1 + (question.fit.jumps is not None)


def of_outcome(question: Question, means: Averages, *names: str) -> Estimates:
    """Return the named estimates for the outcome, without those for the treatment."""
    outputs = count_outputs(question)
    return pick(means.record(outputs).take(*names), slice(0, None, outputs))


def limits(question: Question) -> Averages:
    """Compare each piece with the other side's limit at the cutoff. It is computed once."""
    if question.limits is None:
        fit = question.fit
        question.limits = averages(question, "limit", fit.settings.at(fit.h, fit.b))
    return question.limits


def reach_of(question: Question, settings: Settings) -> float:
    """Return the distance from the cutoff that covers the ranges and the bandwidths."""
    return float(max(question.ranges.reach, *settings.h or (), *settings.b or ()))


def averages(
    question: Question,
    stand_in: CounterfactualKind,
    settings: Settings,
    given: Sequence[Moderator] = (),
    covariates: bool = False,
    dataset: Dataset | None = None,
) -> Averages:
    """Compare each piece with its imputed mean. The fit's `covariates` count only if asked for."""
    dataset = dataset or question.fit.dataset
    ranges = question.ranges
    reach = ranges.reach if stand_in == "regression" else reach_of(question, settings)
    means = run_averages(dataset, settings, ranges.membership, reach, stand_in, given, covariates)
    within = dataset.within(np.full(2, reach))
    rows = np.array([np.count_nonzero(within & side) for side in (~dataset.right, dataset.right)])
    enough = rows.min() >= 3 + sum(len(covariate.terms) for covariate in given) + _SPARE_ROWS
    return means._replace(usable=means.usable & enough)


def run_averages(
    dataset: Dataset,
    settings: Settings,
    membership: np.ndarray,
    reach: float,
    stand_in: CounterfactualKind | None,
    given: Sequence[Moderator] = (),
    covariates: bool = False,
) -> Averages:
    """Run the core on the observations within `reach`, for the pieces in `membership`."""
    slots = dataset.nearest(reach)
    columns = dataset.data.covariates
    fit_columns = []
    if columns is not None:
        fit_columns.append(columns[slots, : None if covariates else dataset.absorbed.indicators])
    given_columns = [
        moderator.columns(moderator.values.take(dataset.order[slots], mode="clip"))
        for moderator in given
    ]
    given_count = sum(block.shape[1] for block in given_columns)
    check_room(len(slots), 2 * given_count + 4 * len(membership) + 20)
    data = tree_map(lambda column: column[slots], dataset.data._replace(covariates=None))
    if any(block.shape[1] for block in (*fit_columns, *given_columns)):
        data = data._replace(covariates=np.hstack([*fit_columns, *given_columns]))
    del fit_columns, given_columns
    config = replace(dataset.config(settings), moderators=given_count, small_sample=False)
    run = dataset.runner(("stretches", stand_in), config, fits=0)
    arguments = data, settings.params(), membership[:, slots], np.float64(reach)
    return run(tasks.average_over_ranges, *arguments, stand_in=stand_in, config=config)

"""A group that faces a stricter cutoff, and the curve of its outcome."""

from dataclasses import replace

import numpy as np

from rdted_jax.codes import Claim
from rdted_jax.core.estimates import Errors, Estimates
from rdted_jax.core.fitting.stretches import Averages
from rdted_jax.core.scores import Scores
from rdted_jax.diagnostics.concerns import verdict_of
from rdted_jax.diagnostics.refitting import locate
from rdted_jax.engine import tasks
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import Concern, EstimationError, InputError
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.inference import LEAST_DOF
from rdted_jax.extrapolation.averages import (
    ONLY_TREATED,
    Answers,
    answer_of,
    by_quantity,
    limits,
    of_y,
    outputs_of,
    reach_of,
    run_averages,
)
from rdted_jax.extrapolation.question import Question, Test, as_sharp, largest, pick, zero_test
from rdted_jax.families.units import in_slots, same_rows
from rdted_jax.inputs.settings import Settings


def gap_between(fit: BaseFit, other: BaseFit) -> float:
    """The other cutoff, measured from the first."""
    for one in (fit, other):
        if one.jumps is not None or one.labels.covariates or one.labels.fixed_effects:
            raise InputError(
                "two_cutoffs needs two sharp fits without covariates or fixed effects."
            )
        if one.labels.cutoff is not None:
            raise InputError("two_cutoffs needs fits with one cutoff each. fit_by gives those.")
    if fit.settings.treated != other.settings.treated or fit.labels.unit != other.labels.unit:
        raise InputError("Both fits must treat the same side, and measure x in the same way.")
    gap = locate(fit, other.cutoff)[1]
    if gap * fit.settings.direction <= 0:
        raise InputError(
            f"The other cutoff ({other.cutoff}) must lie {fit.settings.treated} the first "
            f"({fit.cutoff}), so that its group is untreated between them. Swap the fits."
        )
    if same_rows(fit.dataset, other.dataset, gap):
        raise InputError(
            "Both fits hold the same rows, so no group is untreated between the cutoffs. "
            "two_cutoffs needs two separate groups, each of which faces one cutoff alone."
        )
    return gap


def curve_of(fit: BaseFit, points: np.ndarray, treated: np.ndarray, name: str) -> Estimates:
    """The outcome's mean at each point. Points whose fits share rows are correlated."""
    dataset, params = fit.dataset, fit.settings.at(fit.h, fit.b).params()
    config, units = dataset.config(fit.settings), in_slots(dataset)
    run = dataset.runner("mean", config, len(points) / 4)

    def mean(point: np.ndarray, side: np.ndarray) -> Estimates:
        found = run(tasks.mean_at, dataset.data_for(run), point, side, params, config=config)
        if not found.ok:
            raise EstimationError(
                f"The {name} group has too few distinct values of x within its bandwidth of "
                f"{point:g} from its cutoff. Refit it with a wider h, or lower reach."
            )
        scores = Scores(found.weights, np.stack([found.residuals] * len(units)), units).trimmed()
        dof, errors = max(float(found.dof), LEAST_DOF), Errors.of(lambda: scores)
        return Estimates(("mean",), found.estimate, found.estimate_bc, dof, errors)

    first, *others = map(mean, points, treated)
    return first.stack(*others)


_POINTS = 13  # of the other group's curve


def parallel_groups(question: Question) -> Answers:
    """The limit at the cutoff, carried along the curve of a group that is still untreated."""
    assert question.other is not None
    fit, stretches, direction = question.fit, question.stretches, question.fit.settings.direction
    # Covariates only sharpen a fit at its cutoff, and these curves are those of eligibility.
    own = replace(fit, jumps=None, labels=replace(fit.labels, covariates=()))
    other = question.other
    if (other.jumps is not None or other.labels.covariates) and not other.labels.fixed_effects:
        other = as_sharp(other, adjusted=False)
    gap, weights, z = gap_between(own, other), fit.dataset.weights(), fit.dataset.data.x
    far = np.array([np.abs(z[piece]).max() for piece in stretches.member])
    beyond = (far > abs(gap), "It reaches beyond the other cutoff, where both groups are treated.")
    found = limits(question)
    answer = answer_of(question, found, (~question.treated, ONLY_TREATED), beyond)
    if all(answer.lacking):
        return by_quantity(question, answer)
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
    outputs, count = outputs_of(question), len(stretches.edges)
    taken = np.kron(stretches.mix @ rise, np.eye(outputs)[:, :1])
    both = answer.found.stack(curve.detached(), independent=True)
    effects = both.combine(np.hstack([np.eye(count * outputs), -taken]), answer.found.names)
    test, allowed = _same_slopes(question, found, other.dataset, other.settings, gap)
    changes = {"exposure": np.abs(stretches.mix @ stretches.moments[0]), "tests": [test]}
    answer = answer._replace(found=effects, allowed=np.full(count, allowed), **changes)
    doubts = verdict_of(other, Claim.TESTS, whole_clusters=True).against(Claim.TESTS)
    concerns = [Concern(one.code, f"In the other group: {one.message}") for one in doubts]
    return by_quantity(question, answer._replace(concerns=concerns))


def _same_slopes(
    question: Question, own: Averages, other: Dataset, settings: Settings, gap: float
) -> tuple[Test, float]:
    """Compare the groups' parabolas where neither is treated, and their lines."""
    fit, control = question.fit, int(question.fit.settings.direction < 0)
    z, reach = other.data.x + gap, reach_of(question, fit.settings.at(fit.h, fit.b))
    near = other.select(np.abs(z) <= reach, settings.direction, x=z)
    # Only the trends are wanted. Whether they are usable shows for a piece on the treated side.
    piece = (near.right != control) & (near.weights() > 0)
    theirs = run_averages(near, settings, piece[None], reach, "regression")
    what = f"unequal slopes {question.side_name(control)}"
    if not theirs.usable[0]:
        return Test(what, "The other group has too few rows there."), np.nan
    names = "trend", "slope", "square"
    first = pick(of_y(question, own, *names), slice(control, None, 2))
    second = pick(theirs.record(1).take(*names), slice(control, None, 2))
    gaps = first.stack(second, independent=True).combine(np.kron([1, -1], np.eye(3)), names)
    allowed = largest(gaps.take("trend"), fit.settings.alpha)[0]
    return Test(what, zero_test(gaps.take("slope", "square"))), allowed

"""A group that faces a stricter cutoff, and the curve of its outcome."""

import numpy as np

from rdted_jax.analysis.checks.refits import locate
from rdted_jax.analysis.families.units import in_slots, same_rows
from rdted_jax.core.estimates import Errors, Estimates
from rdted_jax.core.scores import Scores
from rdted_jax.engine import tasks
from rdted_jax.errors import EstimationError, InputError
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import LEAST_DOF


def gap_between(fit: FitRecord, other: FitRecord) -> float:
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


def curve_of(fit: FitRecord, points: np.ndarray, treated: np.ndarray, name: str) -> Estimates:
    """The outcome's mean at each point. Points whose fits share rows are correlated."""
    dataset, knobs = fit.dataset, fit.settings.at(fit.h, fit.b).knobs()
    spec, units = dataset.spec(fit.settings), in_slots(dataset)
    run = dataset.runner("mean", spec, len(points) / 4)

    def mean(point: np.ndarray, side: np.ndarray) -> Estimates:
        found = run(tasks.mean_at, dataset.data_for(run), point, side, knobs, spec=spec)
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

"""One covariance across fits, and the intervals and contrasts that follow from it."""

from collections.abc import Sequence
from contextvars import Context
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.analysis.families.units import Matched, in_slots, overlap
from rdted_jax.analysis.inference.band import Line
from rdted_jax.analysis.inference.multiplicity import intervals_at_once
from rdted_jax.core.estimates import Errors, Estimates
from rdted_jax.core.fitting.estimands import ESTIMANDS
from rdted_jax.core.fitting.estimator import positive_definite
from rdted_jax.core.scores import Scores
from rdted_jax.engine import tasks
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import EstimationError, InputError
from rdted_jax.options import MAX_FAMILY
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import LEAST_DOF
from rdted_jax.results.stretches import within


class Joined(NamedTuple):
    """All members' (effect, TED), with covariances from their scores."""

    blocks: list[Estimates]  # one stack of them all, if they overlap and are not too many
    overlap: bool  # whether any two have a unit in common

    def together(self) -> Estimates:
        """Return the one stack, also of members that share nothing."""
        if self.overlap and len(self.blocks) > 1:
            raise EstimationError(
                f"More than {MAX_FAMILY:,} fits share units, too many for one covariance."
            )
        return self.blocks[0].stack(*self.blocks[1:], independent=True)

    @property
    def shares(self) -> bool:
        """Whether any two have an error in common."""
        if len(self.blocks) > 1 or not self.overlap:
            return self.overlap
        cov = self.blocks[0].cov[::2, ::2]
        return bool(np.count_nonzero(cov) > len(cov))

    def among(self, places: Sequence[int]) -> "Joined":
        """Return some members of one stack."""
        rows = np.kron(np.eye(len(self.blocks[0].names) // 2)[list(places)], np.eye(2))
        return Joined([self.blocks[0].combine(rows, ("effect", "ted") * len(places))], True)


def join(fits: Sequence[FitRecord], units: Sequence[Matched] | None) -> Joined:
    """Sum the products of scores over the `units` that fits share; None if they share none."""
    shared = units is not None and overlap(units)
    if units is None or not shared or len(fits) > MAX_FAMILY:
        return Joined([scored(fit, None).detached() for fit in fits], shared)
    first, *others = map(scored, fits, units)
    return Joined([first.stack(*others).detached()], True)


def scored(fit: FitRecord, units: Matched | None) -> Estimates:
    """Return a fit's estimates with its calibrated scores, if it has its data."""
    if not fit.has_data:
        return _own(fit)
    # The scores may be compiled, so they leave the NumPy on which the record works.
    errors = Errors.of(lambda: Context().run(_scores, fit, units))
    jumps = fit._jumps._replace(errors=errors, dof=_own(fit).dof)
    return ESTIMANDS[fit.settings.estimand].effects(jumps, fit.settings.linearization)


def _own(fit: FitRecord) -> Estimates:
    """Inference across fits always allows for a noisy variance. An unknown f is infinite."""
    return fit._estimates._replace(dof=max(fit.dof or np.inf, LEAST_DOF))


def _scores(fit: FitRecord, units: Matched | None) -> Scores:
    settings = fit.settings.calibrated().at(fit.h, fit.b)
    # The core moves rows of weight zero, so they leave first.
    dataset = fit.dataset.select(fit.dataset.weights() > 0, settings.direction)
    spec = replace(dataset.spec(settings), small_sample=False, dof=False)
    run = dataset.runner("scores", spec, fits=0.3)
    weights, residuals = run(tasks.jump_scores, dataset.data, settings.knobs(), spec=spec)
    return Scores(weights, residuals, in_slots(dataset, units)).trimmed()


def simultaneous(
    fits: Sequence[FitRecord], joined: Joined, alpha: float, step_down: bool
) -> dict[str, pd.DataFrame]:
    """Return, for each term, the intervals that hold for all members at once."""
    tables, dof = {}, np.minimum(np.array([_own(fit).dof for fit in fits]), 1e12)
    for j, term in enumerate(("effect", "ted")):
        centre = np.array([fit.estimate_bc[j] for fit in fits])
        covs = [block.take(term).cov for block in joined.blocks]
        # So that none is shorter than the member's own interval.
        variance = np.maximum(np.hstack([*map(np.diag, covs)]), [fit.cov[j, j] for fit in fits])
        cov = covs[0] if len(covs) == 1 and joined.shares else None
        tables[term] = intervals_at_once(centre, variance, cov, dof, alpha, step_down)
    return tables


def difference(first: FitRecord, second: FitRecord, paired: Estimates | None, name: str) -> Line:
    """Return the first fit less the second, from their `paired` stack if they share errors."""
    if first.labels.unit != second.labels.unit:
        raise InputError("These fits measure x in different units, so their TEDs do not compare.")
    both = paired or _own(first).stack(_own(second), independent=True)
    gap = both.combine(np.kron([[1.0, -1.0]], np.eye(2)), ("effect", "ted")).detached()
    cov, apart = gap.cov, first.cov + second.cov
    if not (NUMPY(positive_definite, cov).all() and np.all(np.diag(cov) > 1e-11 * np.diag(apart))):
        raise EstimationError(
            "These two fits have the same errors, so their difference has no variance to test with."
        )
    low, high = window = within(first.window, second.window)
    if low > high:
        raise InputError("These fits' windows do not overlap. Give them one window.")
    gap = gap._replace(dof=None if gap.least_dof == np.inf else gap.least_dof)
    support = first.support and within(first.support, second.support)
    return Line(gap, window, first.settings.alpha, replace(first.labels, y=name), support)

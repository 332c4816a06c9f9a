"""One covariance across fits, and the intervals and contrasts that follow from it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.analysis.multiplicity import all_at_once
from rdted_jax.analysis.units import overlap
from rdted_jax.core.fitting.estimator import positive_definite
from rdted_jax.engine import tasks
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import EstimationError, InputError
from rdted_jax.options import MAX_FAMILY
from rdted_jax.results.computed_once import Worked
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import LEAST_DOF, Inference, single_pvalue
from rdted_jax.results.stretches import within

_MOST_HELD = 1 << 23  # scores in memory at once; beyond that, some are computed again


class Joined(NamedTuple):
    """The covariance of all members' corrected (effect, TED), from their scores."""

    own: np.ndarray  # (member, term, term)
    dof: np.ndarray  # each member's f; infinite if it is unknown
    shares: bool = False  # whether any two have a unit in common
    cov: np.ndarray | None = None  # (member, term, member, term), if they do and are not too many

    def whole(self) -> np.ndarray:
        """Return `cov`, also of members that share nothing."""
        if self.cov is not None:
            return self.cov.copy()
        if self.shares:
            raise EstimationError(
                f"More than {MAX_FAMILY:,} fits share units, too many for one covariance."
            )
        return np.einsum("jab,jk->jakb", self.own, np.eye(len(self.own)))


def join(fits: Sequence[FitRecord], units: Sequence[np.ndarray] | None) -> Joined:
    """Sum the products of scores over the `units` that fits share; None if they share none."""
    if units is not None and (shares := overlap(units)) and len(fits) <= MAX_FAMILY:
        cov, dof = _across(fits, units)
        shares = bool(np.count_nonzero(cov[:, 0, :, 0]) > len(fits))
        return Joined(np.einsum("jajb->jab", cov), dof, shares, cov)
    own, dof = np.array([fit.cov for fit in fits]), np.array([f.dof or np.inf for f in fits])
    for j, fit in enumerate(fits):
        if fit.has_data:
            _, scores, dof[j] = _scores(fit)
            own[j] = scores @ scores.T
    return Joined(own, dof, units is not None and shares)


def _across(
    fits: Sequence[FitRecord], units: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    from scipy import sparse

    count = len(fits)
    cov, dof = np.zeros((count, 2, count, 2)), np.zeros(count)
    width, flat = max(int(own.max()) for own in units) + 1, cov.reshape(2 * count, -1)

    def row(j: int) -> Any:
        places, scores, dof[j] = _scores(fits[j])
        where = np.repeat([0, 1], len(places)), np.tile(units[j][places], 2)
        return sparse.csr_array((scores.ravel(), where), shape=(2, width))

    start = 0
    while start < count:
        held = [row(start)]
        while start + len(held) < count and sum(one.nnz for one in held) < _MOST_HELD:
            held.append(row(start + len(held)))
        block, end = sparse.vstack(held, "csr"), start + len(held)
        own = slice(2 * start, 2 * end)
        flat[own, own] = (block @ block.T).toarray()
        for j in range(end, count):
            flat[own, 2 * j : 2 * j + 2] = block @ row(j).toarray().T
            flat[2 * j : 2 * j + 2, own] = flat[own, 2 * j : 2 * j + 2].T
        start = end
    return cov, dof


def _scores(fit: FitRecord) -> tuple[np.ndarray, np.ndarray, float]:
    """The clusters or the given rows that enter a fit, their calibrated scores, and its f."""
    settings = fit.settings.calibrated().at(fit.h, fit.b)
    # The core moves rows of weight zero, so they leave first.
    dataset = fit.dataset.select(fit.dataset.weights() > 0, settings.direction)
    spec = replace(dataset.spec(settings), small_sample=False)
    run = dataset.runner("scores", spec, fits=0.3)
    scores, dof = run(tasks.scores, dataset.data, settings.knobs(), spec=spec)
    places = used = np.flatnonzero(scores.any(axis=0))
    if dataset.data.cluster is None:
        places = np.flatnonzero(dataset.source.complete)[dataset.order[used]]
    return places, scores[:, used], max(float(dof), LEAST_DOF)


def simultaneous(
    fits: Sequence[FitRecord], joined: Joined, alpha: float, step_down: bool
) -> dict[str, pd.DataFrame]:
    """Return, for each term, the intervals that hold for all members at once."""
    tables, dof = {}, np.minimum(joined.dof, 1e12)
    for j, term in enumerate(("effect", "ted")):
        centre = np.array([fit.estimate_bc[j] for fit in fits])
        cov = joined.cov[:, j, :, j] if joined.shares and joined.cov is not None else None
        # So that none is shorter than the member's own interval.
        variance = np.maximum(joined.own[:, j, j], [fit.cov[j, j] for fit in fits])
        pvalues = single_pvalue(centre / np.sqrt(variance), dof)
        level, adjusted = all_at_once(cov, pvalues, alpha, step_down)
        one = Inference.of(centre, centre, variance, level, dof)
        columns = {"lower_simultaneous": one.lower, "upper_simultaneous": one.upper}
        tables[term] = pd.DataFrame(columns | {"pvalue_adjusted": adjusted})
    return tables


def difference(fits: Sequence[FitRecord], joined: Joined, name: str) -> FitRecord:
    """Return the first fit less the second, as a pair that has a region and a band."""
    first, second = fits
    if first.labels.unit != second.labels.unit:
        raise InputError("These fits measure x in different units, so their TEDs do not compare.")
    cov = apart = first.cov + second.cov
    if joined.shares:
        cov = np.einsum("j,jakb,k->ab", [1, -1], joined.whole(), [1, -1])
    if not (NUMPY(positive_definite, cov).all() and np.all(np.diag(cov) > 1e-11 * np.diag(apart))):
        raise EstimationError(
            "These two fits have the same errors, so their difference has no variance to test with."
        )
    dof, supports = float(joined.dof.min()), (first.support, second.support)
    known, window = bool(np.isfinite(dof)), within(first.window, second.window)
    if window[0] > window[1]:
        raise InputError("These fits' windows do not overlap. Give them one window.")
    return replace(
        first,
        estimate=first.estimate - second.estimate,
        estimate_bc=first.estimate_bc - second.estimate_bc,
        cov=cov,
        dof=dof if known else None,
        jumps=None,
        settings=replace(first.settings, small_sample=known, window=window),
        labels=replace(first.labels, y=name),
        support=supports[0] and within(supports[0], supports[1]),
        _dataset=None,
        _worked=Worked(),
    )

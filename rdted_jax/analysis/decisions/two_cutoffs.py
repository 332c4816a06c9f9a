"""Checking the linear extrapolation against a second group that faces a stricter cutoff."""

from functools import partial

import numpy as np

from rdted_jax.analysis.away.second_group import curve_of, gap_between
from rdted_jax.analysis.checks.concerns import judge_of, verdict_across
from rdted_jax.analysis.effect.immediate_concerns import FEW_DOF
from rdted_jax.analysis.inference.band import Line
from rdted_jax.analysis.inference.multiplicity import all_at_once
from rdted_jax.analysis.inference.wald import level_of
from rdted_jax.codes import Claim, ConcernCode
from rdted_jax.core.estimates import Estimates
from rdted_jax.errors import Concern, InputError
from rdted_jax.inputs.single_values import finite_number
from rdted_jax.options import whole_number
from rdted_jax.results.fit import FitRecord, without_frame
from rdted_jax.results.inference import Inference
from rdted_jax.results.two_cutoffs import TwoCutoffs
from rdted_jax.results.verdict import Verdict, judged

_MAX_POINTS = 201


def compare_cutoffs(
    fit: FitRecord, other: FitRecord, reach: float | None, points: int, alpha: float | None
) -> TwoCutoffs:
    """Extrapolate the effect in `fit` under parallel trends, and bound it."""
    direction, gap = fit.settings.direction, gap_between(fit, other)
    level = level_of(fit.settings.alpha, alpha)
    end = direction * fit.window[direction > 0]
    end = min(end, abs(gap)) if reach is None else finite_number("reach", reach)
    if not 0 < end <= abs(gap) * (1 + 1e-12):
        raise InputError(
            f"reach must be above 0 and at most {abs(gap):g}, the gap between cutoffs."
        )
    x = np.sort(direction * np.linspace(0, end, whole_number("points", points, 2, _MAX_POINTS)))

    # Each group's curve on the grid, and last its untreated mean at the first cutoff.
    grid = np.append(x, 0.0)
    first = curve_of(fit, grid, np.arange(len(grid)) < len(x), "first")
    second = curve_of(other, grid - gap, np.zeros(len(grid), bool), "other")
    means = first.stack(second, independent=True)
    small_sample = fit.settings.small_sample or other.settings.small_sample
    verdict = Verdict(_few_dof(means), small_sample, whole_clusters=True)
    judge = partial(verdict_across, [without_frame(fit), without_frame(other)], verdict)
    means = means if small_sample else means._replace(dof=None)

    identity = np.eye(2 * len(grid))
    own, own_start = identity[: len(x)], identity[len(x)]
    control, control_start = identity[len(grid) : -1], identity[-1]
    parallel = own - control - (own_start - control_start)
    lower, upper = own - own_start, own - control

    def inference(rows: np.ndarray, at_once: bool = False) -> Inference:
        """With `at_once`, the lower limits hold for all the rows together."""
        found, own_level = means.combine(rows, ["point"] * len(rows)), level
        if at_once:
            own_level, _ = all_at_once(found.cov, np.ones(len(rows)), level, False, sides=1)
        return Inference.of(found.values, found.corrected, np.diag(found.cov), own_level, found.dof)

    def band(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = np.asarray(inference(np.vstack([low, -high]), at_once=True).lower)
        return edges[: len(x)], -edges[len(x) :]

    window = min(fit.window[0], x[0]), max(fit.window[1], x[-1])
    overlap = lower - upper  # positive where the bounds cross
    crossed = (overlap @ means.values > 0) | (overlap @ means.corrected > 0)
    testable = crossed.any() and judge(Claim.TESTS).allows(Claim.TESTS)
    return TwoCutoffs(
        x=x,
        curve=inference(parallel),
        curve_band=band(parallel, parallel),
        bounds=(lower @ means.values, upper @ means.values),
        bounds_band=band(lower, upper),
        crossed=crossed,
        refuted=bool(testable and np.max(inference(overlap, at_once=True).lower) > 0),
        band=judged(Line.of(fit).band(window, alpha=level), judge_of(fit)),
        _judge=judge,
    )


def _few_dof(means: Estimates) -> tuple[Concern, ...]:
    # A mean at a cutoff has one side's rows, where the limit for a fit counts both sides'.
    if (least := means.least_dof) is None or least >= FEW_DOF / 2:
        return ()
    message = (
        f"A mean between the cutoffs has only {least:.1f} degrees of freedom: a few rows or "
        "clusters decide it. Refit with small_sample=True, or with a wider h."
    )
    return (Concern(ConcernCode.FEW_DOF, message),)

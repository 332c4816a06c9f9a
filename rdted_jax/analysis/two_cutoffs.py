"""Checking the linear extrapolation against a second group that faces a stricter cutoff."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from rdted_jax.analysis.band import uniform_band
from rdted_jax.analysis.concerns import judge_of
from rdted_jax.analysis.multiplicity import correlation_root
from rdted_jax.analysis.policy import locate
from rdted_jax.analysis.wald import level_of
from rdted_jax.core.fitting.curve import local_curve
from rdted_jax.errors import EstimationError, InputError
from rdted_jax.inputs.single_values import finite_number
from rdted_jax.options import whole_number
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import Inference
from rdted_jax.results.two_cutoffs import TwoCutoffs
from rdted_jax.results.verdict import judged

_DRAWS = 50_000
_MAX_POINTS = 201


def compare_cutoffs(
    fit: FitRecord, other: FitRecord, reach: float | None, points: int, alpha: float | None
) -> TwoCutoffs:
    """Extrapolate the effect in `fit` under parallel trends, and bound it."""
    direction, gap = fit.settings.direction, _gap(fit, other)
    level = level_of(fit, alpha)
    end = direction * fit.window[direction > 0]
    end = min(end, abs(gap)) if reach is None else finite_number("reach", reach)
    if not 0 < end <= abs(gap) * (1 + 1e-12):
        raise InputError(
            f"reach must be above 0 and at most {abs(gap):g}, the gap between cutoffs."
        )
    x = np.sort(direction * np.linspace(0, end, whole_number("points", points, 2, _MAX_POINTS)))

    # Each group's curve on the grid, and last its untreated mean at the first cutoff.
    grid = np.append(x, 0.0)
    first = _curve(fit, grid, np.arange(len(grid)) < len(x), "first")
    second = _curve(other, grid - gap, np.zeros(len(grid), bool), "other")
    estimate, corrected = (np.concatenate([first[j], second[j]]) for j in (0, 1))
    cov = block_diag(first.cov, second.cov)
    identity = np.eye(2 * len(grid))
    own, own_start = identity[: len(x)], identity[len(x)]
    control, control_start = identity[len(grid) : -1], identity[-1]
    parallel = own - control - (own_start - control_start)
    lower, upper = own - own_start, own - control

    def band(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = _lower_edge(np.vstack([low, -high]), corrected, cov, level)
        return edges[: len(x)], -edges[len(x) :]

    variance = np.diagonal(parallel @ cov @ parallel.T)
    curve = Inference.of(parallel @ estimate, parallel @ corrected, variance, level, None)
    window = min(fit.window[0], x[0]), max(fit.window[1], x[-1])
    overlap = lower - upper  # positive where the bounds cross
    crossed = (overlap @ estimate > 0) | (overlap @ corrected > 0)
    return TwoCutoffs(
        x=x,
        curve=curve,
        curve_band=band(parallel, parallel),
        bounds=(lower @ estimate, upper @ estimate),
        bounds_band=band(lower, upper),
        crossed=crossed,
        refuted=bool(crossed.any() and np.max(_lower_edge(overlap, corrected, cov, level)) > 0),
        band=judged(uniform_band(fit, window, alpha=level), judge_of(fit)),
    )


def _gap(fit: FitRecord, other: FitRecord) -> float:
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
    return gap


def _curve(fit: FitRecord, points: np.ndarray, treated: np.ndarray, name: str) -> Any:
    dataset, settings = fit.dataset, fit.settings
    spec = dataset.spec(settings)
    run = dataset.runner(("curve", len(points)), spec, len(points) / 4)
    knobs = settings.at(fit.h, fit.b).knobs()
    curve = run(local_curve, dataset.data, points, treated, knobs, spec=spec)
    if not curve.ok.all():
        raise EstimationError(
            f"The {name} group has too few distinct values of x within its bandwidth of "
            f"{points[~curve.ok][0]:g} from its cutoff. Refit it with a wider h, or lower reach."
        )
    return curve


def _lower_edge(rows: np.ndarray, values: np.ndarray, cov: np.ndarray, alpha: float) -> np.ndarray:
    """Lower confidence limits that hold for all `rows` times the values at once."""
    joint = rows @ cov @ rows.T
    return rows @ values - _sup_quantile(joint, alpha) * np.sqrt(np.diagonal(joint))


def _sup_quantile(cov: np.ndarray, alpha: float) -> float:
    """The 1 - α quantile of the largest of some standardised normals, by seeded simulation."""
    draws = np.random.default_rng(0).standard_normal((_DRAWS, len(cov))) @ correlation_root(cov)
    return float(np.quantile(draws.max(axis=1), 1 - alpha))

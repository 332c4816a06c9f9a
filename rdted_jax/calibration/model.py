"""A smoothed model of a fit's data, whose effect and TED are known."""

from typing import Any, NamedTuple

import numpy as np

from rdted_jax.calibration import smoothing
from rdted_jax.calibration.smoothing import meeting_curves
from rdted_jax.errors import EstimationError
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.inputs.clusters import each_way
from rdted_jax.inputs.cutoff import at_cutoff


class Variable(NamedTuple):
    """How the outcome or the treatment is drawn. The arrays have a value for each row."""

    mean: np.ndarray
    spread: np.ndarray | None  # None for a variable of 0 and 1
    shapes: np.ndarray | None  # standardised residuals, to resample
    shares: np.ndarray  # of the variance, for each way of clustering and each factor


class Model(NamedTuple):
    """The rows in rising x, with all that stays the same from one draw to the next."""

    z: np.ndarray
    right: np.ndarray
    weights: np.ndarray | None
    clusters: list[np.ndarray]
    factors: list[np.ndarray]
    outcome: Variable
    treatment: Variable | None
    per_treatment: np.ndarray | None  # the outcome's slope in the treatment's noise
    covariates: Any  # with the outcome's part in a last column; and each row's run of donors
    effect: np.ndarray  # the truth, in powers of z


def model_of(fit: BaseFit, effect: float, ted: float) -> Model:
    """Smooth the fit's data under its own estimates, and then move those to the ones given."""
    dataset, direction = fit.dataset, fit.settings.direction
    data, slots = dataset.data, np.flatnonzero(dataset.weights() > 0)
    slots = slots[np.lexsort((dataset.right[slots], data.x[slots]))]
    z, right = np.where(at_cutoff(data.x[slots]), 0.0, data.x[slots]), dataset.right[slots]
    y, weight, treated = data.y[slots], dataset.weights()[slots], right == (direction > 0)
    clusters = [_dense(way[slots]) for way in each_way(data.cluster)[:2]]
    factors = [_dense(codes[slots]) for codes in _factors(fit)]
    ways, smooth = clusters + factors, lambda v: meeting_curves(z, right, v, weight, fit.b)

    take_up, taken, treatment, stage = 1.0 * treated, 1.0 * treated, None, 1.0
    if data.treatment is not None:
        taken, (stage, rise) = data.treatment[slots], fit.jumps.estimate[1::2]
        take_up = _take_up(taken, treated * (stage + rise * z), right, smooth)
        treatment = _variable(z, right, taken, take_up, taken - take_up, ways)

    own, asked = fit.estimate[0] + fit.estimate[1] * z, effect + ted * z
    curves = smooth(untreated := y - own * taken)
    residual, per_treatment = untreated - curves.values, None
    if treatment is not None:  # takers may differ, whatever the treatment does
        slope = _slope_by_side(taken - take_up, residual, right)
        residual, per_treatment = residual - slope * (taken - take_up), asked + slope
    covariates, explained = _covariates(fit, slots, z, residual, smooth)
    outcome = _variable(z, right, y, curves.values + asked * take_up, residual - explained, ways)
    if outcome.spread is None:
        near = [outcome.mean[~right][-1], outcome.mean[right][0]]
        if not all(0 < level < 1 for level in near):
            raise EstimationError(
                f"With an effect of {effect:.3g}, the chance that {fit.labels.y} is 1 would leave "
                "the range from 0 to 1 at the cutoff. Give a smaller effect."
            )
    truth = direction * curves.gap / stage + np.pad([effect, ted], (0, len(curves.gap) - 2))
    weights = None if data.weights is None else weight
    parts = outcome, treatment, per_treatment, covariates, truth
    return Model(z, right, weights, clusters, factors, *parts)


def _take_up(taken: np.ndarray, step: np.ndarray, right: np.ndarray, smooth: Any) -> np.ndarray:
    mean = step + smooth(taken - step).values
    for side in (~right, right):  # as where nobody without eligibility gets the treatment
        if not np.ptp(taken[side]):
            mean[side] = taken[side]
    return np.asarray(np.clip(mean, 0, 1) if _is_binary(taken) else mean)


def _variable(
    z: np.ndarray,
    right: np.ndarray,
    values: np.ndarray,
    mean: np.ndarray,
    residual: np.ndarray,
    ways: list[np.ndarray],
) -> Variable:
    spread = smoothing.spread_along(z, right, residual)
    noisy = spread > 1e-9 * spread.max()
    standard = np.where(noisy, residual / np.where(noisy, spread, 1), 0)
    shapes = standard[noisy] - standard[noisy].mean() if noisy.any() else np.zeros(1)
    size = shapes.std() or 1
    shares = smoothing.shared_parts(standard / size, ways)
    if _is_binary(values):
        return Variable(
            np.clip(mean, 0, 1), None, None, smoothing.latent_parts(shares, values.mean())
        )
    return Variable(mean, spread, shapes / size, shares)


def _covariates(
    fit: BaseFit, slots: np.ndarray, z: np.ndarray, residual: np.ndarray, smooth: Any
) -> tuple[Any, Any]:
    """Each row will borrow those of one near it in x, on either side, so that they are balanced."""
    if not fit.labels.covariates:
        return None, 0.0
    values = fit.dataset.data.covariates[slots, fit.dataset.absorbed.indicators :]
    about = np.column_stack([one - smooth(one).values for one in values.T])
    near = np.abs(z) <= 2 * fit.b.max()
    slopes = np.linalg.lstsq(about[near], residual[near])[0]
    low, high = smoothing.neighbours(z, max(len(z) // 20, 10))
    part = values @ slopes
    donors = np.column_stack([values, part]), low, high, smoothing.running_mean(part, low, high)
    return donors, about @ slopes


def _factors(fit: BaseFit) -> list[np.ndarray]:
    """The absorbed factor, and the others from their indicators."""
    data, absorbed = fit.dataset.data, fit.dataset.absorbed
    if data.group is None:
        return []
    ends = np.cumsum([0, *(levels - 1 for levels in absorbed.levels)])
    blocks = (data.covariates[:, a:b] for a, b in zip(ends, ends[1:], strict=False))  # noqa: RUF007
    return [data.group, *(block @ np.arange(1, block.shape[1] + 1) for block in blocks)]


def _slope_by_side(x: np.ndarray, y: np.ndarray, right: np.ndarray) -> np.ndarray:
    slopes = [x[side] @ y[side] / (x[side] @ x[side] or 1) for side in (~right, right)]
    return np.array(slopes)[right.astype(int)]


def _dense(codes: np.ndarray) -> np.ndarray:
    return np.unique(codes, return_inverse=True)[1]


def _is_binary(values: np.ndarray) -> bool:
    return bool(np.all((values == 0) | (values == 1)))

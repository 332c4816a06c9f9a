"""Scoring one estimate against the true effect curve, on the device."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from rdted_jax.core.fitting.estimator import Estimate
from rdted_jax.core.inference.uniform_band import band_angle, critical_value
from rdted_jax.core.inference.wald import (
    anderson_rubin,
    line_variance,
    region_critical_value,
    standardize,
    wald,
)
from rdted_jax.engine.program import Program
from rdted_jax.errors import InputError
from rdted_jax.simulation.dgps import DGP
from rdted_jax.simulation.drawing import traceable

GRID = np.linspace(-1, 1, 65)
# Simpson's rule on the grid, with weights that sum to one.
_SIMPSON = np.r_[1, np.tile([4, 2], 31), 4, 1] / 192


class Truth(NamedTuple):
    """The true effect: its tangent at the cutoff, and its departure from that on each window."""

    line: Any  # (effect, TED)
    delta: Any  # (window,)
    bend: Any  # (window, grid)


def _evaluate(effect: Partial, x: Array) -> tuple[Array, Array]:
    def curve(point: Array) -> Array:
        return jnp.asarray(effect(point), x.dtype).reshape(())

    return jax.vmap(jax.value_and_grad(curve))(x)


_EVALUATE = Program(_evaluate)


def _evaluate_on_host(
    effect: Callable[[float], Any], x: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """A NumPy function has no gradient, so a five-point difference gives its slope at 0."""
    with jax.enable_x64(True):
        values = np.array(
            [effect(point) for point in np.append(x, step * np.array([-2, -1, 1, 2]))], float
        ).ravel()
    return values[:-4], np.array([values[-4:] @ [1, -8, 8, -1] / (12 * step)])


def tabulate_truth(dgp: DGP, delta: np.ndarray) -> Truth:
    """Evaluate a true effect curve where scoring needs it."""
    x = delta[:, None] * GRID
    if dgp.host:
        values, slopes = _evaluate_on_host(dgp.effect, np.append(x, 0.0), delta.min() / 1024)
    else:
        values, slopes = jax.device_get(_EVALUATE(traceable(dgp.effect), np.append(x, 0.0)))
    line = np.array([values[-1], slopes[-1]])
    if not (np.isfinite(values).all() and np.isfinite(line).all()):
        raise InputError("The true effect must be finite on the window and differentiable at 0.")
    return Truth(line, delta, values[:-1].reshape(x.shape) - line[0] - line[1] * x)


def score_region(fit: Estimate, truth: Truth, alpha: Array, dof: Array | None) -> dict[str, Array]:
    """Return the metrics that need no window."""
    error, bound = fit.estimate_bc - truth.line, region_critical_value(alpha, dof)
    single = critical_value(jnp.zeros_like(alpha), alpha, dof)
    effect_error, ted_error, correlation = standardize(fit.cov)
    scores = {
        "region_coverage": wald(error, fit.cov) <= bound,
        "region_area": jnp.pi * bound * effect_error * ted_error * jnp.sqrt(1 - correlation**2),
        "effect_coverage": jnp.abs(error[0]) <= single * effect_error,
        "ted_coverage": jnp.abs(error[1]) <= single * ted_error,
        "effect_length": 2 * single * effect_error,
        "ted_length": 2 * single * ted_error,
        "bias_effect": error[0],
        "bias_ted": error[1],
        "reject_effect": jnp.abs(fit.estimate_bc[0]) > single * effect_error,
        "reject_ted": jnp.abs(fit.estimate_bc[1]) > single * ted_error,
        "reject_joint": wald(fit.estimate_bc, fit.cov) > bound,
        "h": fit.h.mean(),
        "b": fit.b.mean(),
    }
    if fit.jumps is not None:
        statistic = anderson_rubin(fit.jumps.estimate_bc, fit.jumps.cov, *truth.line)
        scores["anderson_rubin_coverage"] = statistic <= bound
    if dof is not None:
        scores["dof"] = dof
    return scores


def score_band(
    fit: Estimate, truth: Truth, alpha: Array, dof: Array | None, curvature: Array
) -> dict[str, Array]:
    """Return the metrics of the bias-corrected line and its band, for a `truth` on one window."""
    error, cov, delta = fit.estimate_bc - truth.line, fit.cov, truth.delta
    critical = critical_value(band_angle(cov, -delta, delta), alpha, dof)

    def miss_and_margin(x: Array, bend: Array) -> tuple[Array, Array]:
        margin = critical * jnp.sqrt(line_variance(cov, x)) + curvature * x**2 / 2
        return error[0] + error[1] * x - bend, margin

    miss, margin = miss_and_margin(delta * GRID, truth.bend)
    # Against a straight truth the t-ratio peaks at one known point, which a grid could step over.
    peak = (cov[0, 0] * error[1] - cov[0, 1] * error[0]) / (
        cov[1, 1] * error[0] - cov[0, 1] * error[1]
    )
    slot = (jnp.clip(jnp.nan_to_num(peak / delta), -1, 1) + 1) * (len(GRID) - 1) / 2
    bend = jnp.sum(truth.bend * jnp.maximum(0, 1 - jnp.abs(slot - np.arange(len(GRID)))))
    peak_miss, peak_margin = miss_and_margin(delta * (2 * slot / (len(GRID) - 1) - 1), bend)
    scores = score_curve(miss, margin, delta)
    return scores | {"band_coverage": scores["band_coverage"] & (jnp.abs(peak_miss) <= peak_margin)}


def score_curve(miss: Array, margin: Array, delta: Array) -> dict[str, Array]:
    """Return the metrics of a curve's error and its band's half-width, both on the grid."""
    return {
        "band_coverage": jnp.all(jnp.abs(miss) <= margin),
        "band_width": 2 * jnp.sum(_SIMPSON * margin),
        "mise": 2 * delta * jnp.sum(_SIMPSON * miss**2),
        "mse_left": miss[0] ** 2,
        "mse_right": miss[-1] ** 2,
    }

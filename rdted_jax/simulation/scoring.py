"""Scoring one estimate against the true effect curve, on the device."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from rdted_jax.core.arrays import Array
from rdted_jax.core.inference.uniform_band import band_angle, critical_value
from rdted_jax.core.inference.wald import (
    anderson_rubin,
    line_variance,
    region_area,
    region_critical_value,
    standardize,
    wald,
)
from rdted_jax.simulation.metrics import EFFECT_ALONE
from rdted_jax.simulation.truth import GRID, Truth

# Simpson's rule on the grid, with weights that sum to one.
_SIMPSON = np.r_[1, np.tile([4, 2], 31), 4, 1] / 192


class Line(NamedTuple):
    """What a method makes of one replication."""

    estimate: Any  # (effect, TED): the centre of its intervals
    cov: Any
    dof: Any = None  # if inference uses them
    jumps: Any = None  # in a fuzzy design, (Y, T, Y′, T′) and their covariance


def score_region(fit: Line, truth: Truth, alpha: Array) -> dict[str, Array]:
    """Return the metrics that need no window."""
    error, bound = fit.estimate - truth.line, region_critical_value(alpha, fit.dof)
    single = critical_value(jnp.zeros_like(alpha), alpha, fit.dof)
    effect_error, ted_error, _ = standardize(fit.cov)
    scores = {
        "region_coverage": wald(error, fit.cov) <= bound,
        "region_area": region_area(fit.cov, bound),
        "effect_coverage": jnp.abs(error[0]) <= single * effect_error,
        "ted_coverage": jnp.abs(error[1]) <= single * ted_error,
        "effect_length": 2 * single * effect_error,
        "ted_length": 2 * single * ted_error,
        "bias_effect": error[0],
        "bias_ted": error[1],
        "reject_effect": jnp.abs(fit.estimate[0]) > single * effect_error,
        "reject_ted": jnp.abs(fit.estimate[1]) > single * ted_error,
        "reject_joint": wald(fit.estimate, fit.cov) > bound,
        "se_effect": effect_error,
        "se_ted": ted_error,
    }
    if fit.jumps is not None:
        statistic = anderson_rubin(*fit.jumps, *truth.line)
        scores["anderson_rubin_coverage"] = statistic <= bound
    if fit.dof is not None:
        scores["dof"] = fit.dof
    return scores


def score_kink(fit: Line, truth: Truth, alpha: Array) -> dict[str, Array]:
    """Return the metrics of a kink's effect, which is the second of its pair of estimates."""
    scores = score_region(Line(fit.estimate[::-1], fit.cov[::-1, ::-1], fit.dof), truth, alpha)
    slopes, cov, effect = fit.jumps[0][2:], fit.jumps[1][2:, 2:], truth.line[0]
    limit = critical_value(jnp.zeros_like(alpha), alpha, fit.dof) ** 2 * line_variance(cov, -effect)
    own = {name: value for name, value in scores.items() if name in (*EFFECT_ALONE, "dof")}
    return own | {"anderson_rubin_coverage": (slopes[0] - effect * slopes[1]) ** 2 <= limit}


def score_band(fit: Line, truth: Truth, alpha: Array, curvature: Array) -> dict[str, Array]:
    """Return the metrics of the line and its band, for a `truth` on one window."""
    error, cov, delta = fit.estimate - truth.line, fit.cov, truth.delta
    critical = critical_value(band_angle(cov, -delta, delta), alpha, fit.dof)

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

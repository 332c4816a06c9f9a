"""Scoring one estimate against the true effect curve, on the device."""

from functools import lru_cache
from statistics import NormalDist
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from rdted_jax.core.arrays import Array, ops, using_numpy
from rdted_jax.core.inference.uniform_band import band_angle, critical_value
from rdted_jax.core.inference.wald import (
    anderson_rubin,
    line_variance,
    region_area,
    region_critical_value,
    wald,
)
from rdted_jax.simulation.truth import GRID, Truth

# Simpson's rule on the grid, with weights that sum to one.
_SIMPSON = np.r_[1, np.tile([4, 2], 31), 4, 1] / 192
_STEPS = 1024  # of the table of c*


class Line(NamedTuple):
    """What a method makes of one replication."""

    estimate: Any  # (effect, TED): the centre of its intervals
    cov: Any
    dof: Any = None  # if inference uses them
    jumps: Any = None  # in a fuzzy design, (Y, T, Y′, T′) and their covariance


class Level(NamedTuple):
    """α with its large-sample critical values: slow to compile, and quick to find on the host."""

    alpha: Any
    normal: Any
    table: Any  # c* at equal steps of √ℓ, since it bends most near ℓ = 0

    @classmethod
    def of(cls, alpha: float) -> "Level":
        """Return the level 1 - `alpha`."""
        return cls(alpha, -NormalDist().inv_cdf(alpha / 2), _tabulated(alpha))

    def single(self, dof: Array | None) -> Array:
        """Return the critical value of one t-statistic."""
        if dof is None:
            return self.normal
        return critical_value(jnp.zeros_like(self.alpha), self.alpha, dof)

    def uniform(self, angle: Array, dof: Array | None) -> Array:
        """Return c* for a band that spans `angle`."""
        if dof is not None:
            return critical_value(angle, self.alpha, dof)
        place = jnp.sqrt(angle / np.pi) * _STEPS
        first = jnp.clip(place.astype(jnp.int32) - 1, 0, _STEPS - 3)
        t, (a, b, c, d) = place - first, ops.take_runs(self.table, first, 4)
        # The cubic through these four.
        return a + t * (b - a + (t - 1) / 2 * (c - 2 * b + a + (t - 2) / 3 * (d - a + 3 * (b - c))))


@lru_cache(maxsize=64)
def _tabulated(alpha: float) -> Array:
    with using_numpy():
        return critical_value(np.pi * np.linspace(0, 1, _STEPS + 1) ** 2, alpha)


def score_region(fit: Line, truth: Truth, level: Level) -> dict[str, Array]:
    """Return the metrics that need no window."""
    bound = region_critical_value(level.alpha, fit.dof)
    scores = {
        "region_coverage": wald(fit.estimate - truth.line, fit.cov) <= bound,
        "region_area": region_area(fit.cov, bound),
        "reject_joint": wald(fit.estimate, fit.cov) > bound,
    }
    if fit.jumps is not None:
        scores["anderson_rubin_coverage"] = anderson_rubin(*fit.jumps, *truth.line) <= bound
    return scores | _score_terms(fit, truth, level.single(fit.dof))


def score_ratio(fit: Line, truth: Truth, level: Level) -> dict[str, Array]:
    """Return the metrics of one effect that is a ratio of two slopes, as at a kink."""
    (y, t), cov, effect = fit.jumps[0][2:], fit.jumps[1][2:, 2:], truth.line[0]
    single = level.single(fit.dof)
    accepted = (y - effect * t) ** 2 <= single**2 * line_variance(cov, -effect)
    return _score_terms(fit, truth, single) | {"anderson_rubin_coverage": accepted}


def score_interval(term: str, lower: Array, upper: Array, truth: Array) -> dict[str, Array]:
    """Return the metrics of an interval that is given by its ends."""
    return {
        f"{term}_coverage": (lower <= truth) & (truth <= upper),
        f"{term}_length": upper - lower,
        f"reject_{term}": (lower > 0) | (upper < 0),
    }


def _score_terms(fit: Line, truth: Truth, critical: Array) -> dict[str, Array]:
    scores = {} if fit.dof is None else {"dof": fit.dof}
    for j, term in enumerate(("effect", "ted")[: len(fit.estimate)]):
        miss, error = fit.estimate[j] - truth.line[j], jnp.sqrt(fit.cov[j, j])
        scores |= {
            f"{term}_coverage": jnp.abs(miss) <= critical * error,
            f"{term}_length": 2 * critical * error,
            f"bias_{term}": miss,
            f"reject_{term}": jnp.abs(fit.estimate[j]) > critical * error,
            f"se_{term}": error,
        }
    return scores


def score_band(fit: Line, truth: Truth, level: Level, curvature: Array) -> dict[str, Array]:
    """Return the metrics of the line and its band, for a `truth` on one window."""
    error, cov, delta = fit.estimate - truth.line, fit.cov, truth.delta
    critical = level.uniform(band_angle(cov, -delta, delta), fit.dof)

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

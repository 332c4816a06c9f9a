"""The outcome's mean at any point: a local line, corrected by a local quadratic."""

from typing import Annotated, NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.fitting.adjusted_residuals import leverage_adjusted
from rdted_jax.core.fitting.regression import Regression, bias_corrected, regress
from rdted_jax.core.sample.kernels import KERNELS
from rdted_jax.core.sample.rows import Data
from rdted_jax.core.scores import ways_of
from rdted_jax.core.traced_params import TracedParams
from rdted_jax.options import StaticConfig


class LocalMean(NamedTuple):
    """The mean, and the parts of its scores."""

    estimate: Annotated[Array, "1"]
    estimate_bc: Annotated[Array, "1"]
    dof: Annotated[Array, ""]
    weights: Annotated[Array, "1 row"]
    residuals: Annotated[Array, "1 row"]  # hc2's
    ok: Annotated[Array, ""]  # whether enough distinct values lay near the point


def local_mean(
    data: Data, point: Array, treated: Array, params: TracedParams, config: StaticConfig
) -> LocalMean:
    """Fit only the `treated` or only the control rows. x is from the cutoff, and NaN if unused."""
    h, b, used = params.h.mean(), params.b.mean(), ~xp.isnan(data.x)
    z, y = xp.where(used, data.x, 0), xp.where(used, data.y - data.y[0], 0)
    own = used & ((params.direction * z >= 0) == treated)
    weight = xp.where(own, 1.0 if data.weights is None else data.weights, 0)
    powers = ops.monomials(xp.clip((z - point) / xp.maximum(h, b), -2, 2), 3)

    def fit(bandwidth: Array, size: int) -> Regression:
        distance, columns = xp.abs(z - point), xp.concatenate([powers[:size], y[None]])
        near = xp.where(
            distance <= bandwidth, weight * KERNELS[config.kernel](distance, bandwidth), 0
        )
        return regress(lambda run: columns[:, run], 1, near)

    def residuals(one: Regression) -> Array:
        return leverage_adjusted(one.residuals(), one.leverage(), "hc2")[None]

    line, parabola, units = fit(h, 2), fit(b, 3), ways_of(data.cluster, config.clusters)
    contrasts, names = xp.eye(2, dtype=z.dtype), ("level", "slope")
    found = bias_corrected(line, parabola, contrasts, np.array([2]), residuals, units, names)
    level = (data.y[0] + one[:1] for one in (found.values, found.corrected))
    scores, ok = found.scores, line.kept.all() & parabola.kept.all()
    return LocalMean._make((*level, found.dof, scores.weights[:1], scores.residuals[0], ok))

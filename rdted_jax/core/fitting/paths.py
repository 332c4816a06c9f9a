"""The correlation between fits at consecutive bandwidths, for intervals uniform over a sweep."""

from typing import Annotated, NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import positive
from rdted_jax.core.fitting.estimands import ESTIMANDS
from rdted_jax.core.fitting.estimator import local_jumps
from rdted_jax.core.fitting.fast.covariates import AdjustedFit, unadjusted
from rdted_jax.core.fitting.fast.polynomials import local_fit
from rdted_jax.core.fitting.fast.sandwich import covariance
from rdted_jax.core.fitting.fast.sides import corrected_weights
from rdted_jax.core.fitting.jumps import jump_factors
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.windows import open_windows
from rdted_jax.core.scores import ByUnit, Sandwiches, cross_products, joined, multiway_covariance
from rdted_jax.core.traced_params import TracedParams
from rdted_jax.options import StaticConfig


class Step(NamedTuple):
    """One fit's variance, and its correlation with the fit at the previous bandwidth."""

    correlation: Annotated[Array, "term"]  # with the point before
    variance: Annotated[Array, "term"]
    dof: Annotated[Array, ""] | None  # None where it would cost a pass over the rows


def steps_by_scores(
    table: PowerSums,
    params: TracedParams,
    path: Annotated[Array, "point window side"],
    config: StaticConfig,
) -> Step:
    """Walk along the path, keeping the scores of the last point."""

    def step(before: ByUnit, point: Array) -> tuple[ByUnit, Step]:
        jumps = local_jumps(table, params.at(point[0], point[1]), config).jumps
        now = ESTIMANDS[config.estimand].effects(jumps, config.linearization).by_unit()
        both = joined([now, before])
        return now, _step(cross_products(both, both), table.scale, jumps.dof)

    sizes = config.clusters or (table.sample.length,)
    return ops.scan(step, [xp.zeros((2, size), path.dtype) for size in sizes], path)[1]


def step_by_sums(
    table: PowerSums,
    params: TracedParams,
    pair: Annotated[Array, "point window side"],
    config: StaticConfig,
) -> Step:
    """Relate a sharp fit to the one before it, on four windows and with no pass over the rows."""
    windows = open_windows(table, pair.reshape(4, 2) / table.scale, config.q, config)
    fits = [
        local_fit(table, windows, j, order, config)
        for j, order in enumerate([config.p, config.q] * 2)
    ]
    factor = jump_factors(params.direction, 2)
    as_it_is = unadjusted(table.sample.response)
    now, before = (corrected_weights(windows, fits[j], fits[j + 1], factor)[0] for j in (0, 2))
    rows = [xp.concatenate(parts, axis=2) for parts in ([now, 0 * now], [0 * before, before])]
    ways = covariance(AdjustedFit(table, windows, fits[1], as_it_is, config), xp.concatenate(rows))
    return _step(ways, table.scale, None)


def _step(ways: Sandwiches, scale: Array, dof: Array | None) -> Step:
    """Read the covariance of this point's pair and the last one's, in the table's units."""
    pairs = np.array([[0, 2], [1, 3]])
    cov = multiway_covariance(ways[:, pairs[:, :, None], pairs[:, None]])
    spread = xp.sqrt(positive(cov[:, 0, 0])) * xp.sqrt(positive(cov[:, 1, 1]))
    return Step(cov[:, 0, 1] / spread, cov[:, 0, 0] / scale ** (2 * np.arange(2)), dof)

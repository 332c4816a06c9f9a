"""Jumps at the cutoff, with their bias correction and covariance, from each side's own fit."""

from functools import cache, partial
from typing import Annotated

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import add_to_first
from rdted_jax.core.estimates import Errors, Estimates
from rdted_jax.core.fitting.fast.covariates import AdjustedFit, covariate_adjustment
from rdted_jax.core.fitting.fast.polynomials import LocalFit, local_fit
from rdted_jax.core.fitting.fast.precision import conditioning_status, rounding_error
from rdted_jax.core.fitting.fast.sandwich import Weights, covariance, dof_of, row_scores
from rdted_jax.core.fitting.jumps import LocalJumps, jump_factors, jump_names
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.windows import Windows, open_windows
from rdted_jax.core.status import Status, first_failure, require
from rdted_jax.core.traced_params import TracedParams
from rdted_jax.options import StaticConfig


def jumps_by_side(
    table: PowerSums, params: TracedParams, derivatives: int, config: StaticConfig
) -> LocalJumps:
    """Fit each side at the bandwidths in `params`, which are in the table's units."""
    windows = open_windows(table, xp.stack([params.h, params.b]), config.q, config)
    fits = main, bias_fit = tuple(
        local_fit(table, windows, j, order, config)
        for j, order in enumerate(table.form(config)[:2])
    )
    adjustment, used, identified = covariate_adjustment(table, windows, main, config, pooled=True)
    factor = jump_factors(params.direction, derivatives)
    weights, bias = corrected_weights(windows, main, bias_fit, factor)

    # The sides' levels are subtracted separately, since either may dwarf the jump.
    curves = ops.matmul(adjustment, main.coefficients)
    level = xp.sum(adjustment * table.sample.centre[:, None], axis=-1)
    values = xp.sum(factor * curves.mT[:, :derivatives], axis=0)
    values = add_to_first(values.T, params.direction * (level[1] - level[0])).T.ravel()
    correction = bias * ops.matmul(adjustment, bias_fit.coefficients)[:, None, :, main.order + 1]

    robust = AdjustedFit(table, windows, bias_fit, adjustment, config)
    errors = Errors(
        cache(partial(covariance, robust, weights)),
        cache(partial(covariance, robust._replace(fit=main), weights[:1])),
        partial(row_scores, robust, weights),
    )
    reported = weights
    if params.corrected is not None:
        reported = xp.stack([weights[0], params.corrected * weights[1]])
    dof = dof_of(robust, reported) if config.dof else None
    names = jump_names(config.outputs, derivatives)
    corrected = values - correction.sum(axis=0).ravel()
    enough = require(main.enough_values & bias_fit.enough_values, Status.TOO_FEW_VALUES)
    return LocalJumps(
        jumps=Estimates(names, values, corrected, dof, errors),
        rounding=partial(rounding_error, robust, fits, weights, correction, params.cutoff),
        curves=add_to_first(curves, level)[:, 0, : config.p + 1],
        size=windows.size,
        covariates_used=used,
        status=first_failure(enough, conditioning_status(*fits), identified),
    )


def corrected_weights(
    windows: Windows, main: LocalFit, bias_fit: LocalFit, factor: Annotated[Array, "side sum 1"]
) -> tuple[Weights, Annotated[Array, "side sum 1"]]:
    """Return the corrected jumps' row weights, and their bias for each unit of the next power."""
    weights = factor * main.inverse[:, : factor.shape[1]]
    next_power = windows.gram[main.window, :, None, main.order + 1]
    bias = xp.sum(weights * next_power, axis=-1, keepdims=True)
    return xp.stack([weights, -bias * bias_fit.inverse[:, None, main.order + 1]]), bias

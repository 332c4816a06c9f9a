"""Bounds on rounding error, so that a fit that lost its digits fails instead of misleading."""

from typing import Annotated

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import add_to_first, epsilon, hankel
from rdted_jax.core.fitting.fast.covariates import AdjustedFit
from rdted_jax.core.fitting.fast.polynomials import LocalFit
from rdted_jax.core.status import Status, require

# `LocalFit.rounding` is a worst case, typically ten times the actual relative error.
_MAX_ROUNDING = 3e-3
# Single precision must resolve x to this share of the bandwidth.
_MAX_COARSENESS = 1e-4
# How many units in the last place a float32 sum over a large window may be off.
_ACCUMULATION = 16


def conditioning_status(*fits: LocalFit) -> Array:
    """Fail when the normal equations of any fit may have lost their precision."""
    rounding = xp.stack([fit.rounding for fit in fits])
    return require(rounding < _MAX_ROUNDING, Status.ILL_CONDITIONED)


def rounding_error(
    local: AdjustedFit,
    fits: tuple[LocalFit, ...],
    polynomials: Annotated[Array, "window side sum power"],
    correction: Annotated[Array, "side sum output"],
    cutoff: Array,
) -> Array:
    """Estimate the rounding error of each jump, in the order (derivative, output)."""
    table, windows, _, adjustment, _ = local
    coefficients = xp.stack([fit.coefficients for fit in fits])
    windows, polynomials, adjustment, coefficients, correction = ops.stop_gradient(
        (windows, polynomials, xp.abs(adjustment), xp.abs(coefficients), xp.abs(correction))
    )
    eps = epsilon(adjustment)
    size = polynomials.shape[-1]
    coefficients = ops.matmul(adjustment, coefficients)
    sums = eps * ops.matmul(
        xp.abs(polynomials), ops.matmul(hankel(windows.magnitude, size), coefficients.mT)
    )
    # Rounding in single rows averages out like noise, so it scales with the norm of the weights.
    norm = xp.sqrt(
        xp.abs(xp.sum(ops.matmul(polynomials, windows.gram) * polynomials, axis=(0, -1)))
    )
    level = xp.sum(adjustment * xp.abs(table.sample.centre[:, None]), axis=-1)
    if adjustment.dtype == xp.float64:
        return (sums.sum(axis=(0, 1)) + eps * ops.matmul(norm.T, level)).ravel()

    # In float32 the fits were refined, which leaves a share `rounding` of the error in their sums.
    rounding = ops.stop_gradient(xp.stack([fit.rounding for fit in fits]))[..., None, None]
    reach = xp.minimum(windows.bandwidth.max(axis=0), 1)[:, None, None] ** np.arange(size)
    level = level + xp.sum(coefficients.max(axis=0) * reach, axis=-1)
    error = _ACCUMULATION * xp.sum(rounding * sums, axis=(0, 1))
    error = error + xp.sum(rounding[0] * correction, axis=0)
    error = error + 2 * eps * (
        ops.matmul(norm.T, level) + coefficients[0].sum(axis=0).T[: len(error)]
    )
    spacing = ops.stop_gradient(eps * xp.abs(cutoff) / table.scale)
    error = add_to_first(error.T, spacing * coefficients[0, :, :, 1].sum(axis=0)).T
    return xp.where(spacing < _MAX_COARSENESS * windows.bandwidth.min(), error.ravel(), xp.inf)

"""Bounds on rounding error, so that a fit that lost its digits fails instead of misleading."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rdted_jax.core.linalg import epsilon, hankel, matmul
from rdted_jax.core.status import Status, require
from rdted_jax.core.table import Table
from rdted_jax.core.window import LocalFit, Windows

# `LocalFit.rounding` is a worst case, typically ten times the actual relative error.
_MAX_ROUNDING = 3e-3
# Single precision must resolve x to this share of the bandwidth.
_MAX_COARSENESS = 1e-4
# How many units in the last place a float32 sum over a large window may be off.
_ACCUMULATION = 16


def conditioning_status(*fits: LocalFit) -> Array:
    """Fail when the normal equations of any fit may have lost their precision."""
    rounding = jnp.stack([fit.rounding for fit in fits])
    return require(rounding < _MAX_ROUNDING, Status.ILL_CONDITIONED)


def rounding_error(
    table: Table,
    windows: Windows,
    fits: tuple[LocalFit, LocalFit],
    polynomials: Array,
    mix: Array,
    correction: Array,
    cutoff: Array,
) -> Array:
    """Estimate the rounding error of each jump, in the order (derivative, output)."""
    coefficients = jnp.stack([fit.coefficients for fit in fits])
    windows, polynomials, mix, coefficients, correction = lax.stop_gradient(
        (windows, polynomials, jnp.abs(mix), jnp.abs(coefficients), jnp.abs(correction))
    )
    eps, size = epsilon(mix), polynomials.shape[-1]
    coefficients = matmul(mix, coefficients)
    sums = eps * matmul(
        jnp.abs(polynomials), matmul(hankel(windows.magnitude, size), coefficients.mT)
    )
    # Rounding in single rows averages out like noise, so it scales with the norm of the weights.
    norm = jnp.sqrt(jnp.abs(jnp.sum(matmul(polynomials, windows.gram) * polynomials, axis=(0, -1))))
    level = jnp.sum(mix * jnp.abs(table.centre[:, None]), axis=-1)
    if mix.dtype == jnp.float64:
        return (sums.sum(axis=(0, 1)) + eps * matmul(norm.T, level)).ravel()

    # In float32 the fits were refined, which leaves a share `rounding` of the error in their sums.
    rounding = lax.stop_gradient(jnp.stack([fit.rounding for fit in fits]))[..., None, None]
    reach = jnp.minimum(windows.bandwidth.max(axis=0), 1)[:, None, None] ** np.arange(size)
    level += jnp.sum(coefficients.max(axis=0) * reach, axis=-1)
    error = _ACCUMULATION * jnp.sum(rounding * sums, axis=(0, 1))
    error += jnp.sum(rounding[0] * correction, axis=0)
    error += 2 * eps * (matmul(norm.T, level) + coefficients[0].sum(axis=0).T[: len(error)])
    spacing = lax.stop_gradient(eps * jnp.abs(cutoff) / table.scale)
    error = error.at[0].add(spacing * coefficients[0, :, :, 1].sum(axis=0))
    return jnp.where(spacing < _MAX_COARSENESS * windows.bandwidth.min(), error.ravel(), jnp.inf)

"""Bounds on rounding error, so that a fit that lost its digits fails instead of misleading."""

import jax.numpy as jnp
from jax import Array, lax

from rdted_jax.core.linalg import epsilon, hankel, matmul
from rdted_jax.core.status import Status, require
from rdted_jax.core.table import Table
from rdted_jax.core.window import LocalFit, Windows

# The bound `LocalFit.rounding` is a worst case, typically 10 to 100 times the actual error.
_MAX_ROUNDING = 1e-2
# Single precision must resolve x to this share of the bandwidth.
_MAX_COARSENESS = 1e-4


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
    cutoff: Array,
) -> Array:
    """Estimate the rounding error of each jump, in the order (derivative, output)."""
    windows, polynomials, mix = lax.stop_gradient((windows, polynomials, jnp.abs(mix)))
    coefficients = jnp.abs(lax.stop_gradient(jnp.stack([fit.coefficients for fit in fits])))
    coefficients = matmul(mix, coefficients)
    magnitude = hankel(windows.magnitude, polynomials.shape[-1])
    sums = matmul(jnp.abs(polynomials), matmul(magnitude, coefficients.mT)).sum(axis=(0, 1))
    # The data's own rounding averages out like noise, so it scales with the norm of the weights.
    squared_norm = jnp.sum(matmul(polynomials, windows.gram) * polynomials, axis=(0, -1))
    level = jnp.sum(mix * jnp.abs(table.centre[:, None]), axis=-1)
    storage = matmul(jnp.sqrt(jnp.abs(squared_norm)).T, level)
    error = epsilon(sums) * (sums + storage) / 2
    if error.dtype == jnp.float64:
        return error.ravel()
    spacing = lax.stop_gradient(epsilon(sums) * jnp.abs(cutoff) / table.scale)
    error = error.at[0].add(spacing * coefficients[0, :, :, 1].sum(axis=0))
    return jnp.where(spacing < _MAX_COARSENESS * windows.bandwidth.min(), error.ravel(), jnp.inf)

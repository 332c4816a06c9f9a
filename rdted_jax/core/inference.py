"""Wald statistics and the reference distribution of the joint region.

Without degrees of freedom, the radius s of a standardised pair has tail exp(-s²/2). With f of them
it has tail (1 + s²/f)^(-(f-1)/2).
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def log_tail(squared_radius: ArrayLike, dof: ArrayLike | None = None) -> Array:
    """Return the log probability that a joint Wald statistic exceeds `squared_radius`."""
    squared_radius = jnp.asarray(squared_radius)
    if dof is None:
        return -squared_radius / 2
    return -(jnp.asarray(dof) - 1) / 2 * jnp.log1p(squared_radius / dof)


def region_critical_value(alpha: ArrayLike, dof: ArrayLike | None = None) -> Array:
    """Return the bound on the Wald statistic in the 1 - `alpha` region: -2 ln α without `dof`."""
    if dof is None:
        return -2 * jnp.log(alpha)
    return dof * jnp.expm1(-2 * jnp.log(alpha) / (jnp.asarray(dof) - 1))


def standardize(cov: ArrayLike) -> tuple[Array, Array, Array]:
    """Return the two standard errors and the correlation of (..., 2, 2) covariances."""
    cov = jnp.asarray(cov)
    first, second = jnp.sqrt(cov[..., 0, 0]), jnp.sqrt(cov[..., 1, 1])
    return first, second, (cov[..., 0, 1] + cov[..., 1, 0]) / 2 / first / second


def wald(difference: ArrayLike, cov: ArrayLike) -> Array:
    """Return Δᵀ Ω⁻¹ Δ for (..., 2) differences from a hypothesised (effect, TED)."""
    difference = jnp.asarray(difference)
    first, second, correlation = standardize(cov)
    u, v = difference[..., 0] / first, difference[..., 1] / second
    return u**2 + (v - correlation * u) ** 2 / (1 - correlation**2)

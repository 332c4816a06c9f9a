"""The uniform band for the extrapolated effect, and its critical value c*."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rdted_jax.core.inference import line_variance, log_tail, region_critical_value, standardize
from rdted_jax.core.linalg import epsilon
from rdted_jax.core.roots import implicit_root

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_MAX_STEPS = 50


class BandEdges(NamedTuple):
    """The band at some points, and its critical value."""

    lower: Array
    upper: Array
    critical_value: Array


def band_angle(cov: ArrayLike, low: ArrayLike, high: ArrayLike) -> Array:
    """Return ℓ, the angle that the window from `low` to `high` spans in the metric of `cov`.

    The ends are measured from the cutoff, so a window ±δ is `low=-δ, high=δ`. ℓ runs from 0 (a
    point) to π (the whole line).
    """
    cov, low, high = jnp.asarray(cov), jnp.asarray(low), jnp.asarray(high)
    failed = jnp.isnan(cov).any(axis=(-2, -1))
    first, second, correlation = standardize(
        jnp.where(failed[..., None, None], jnp.eye(2, dtype=cov.dtype), cov)
    )
    low, high = low * (second / first), high * (second / first)
    sine = jnp.sqrt(1 - correlation**2) * (high - low)
    angle = jnp.arctan2(sine, 1 + correlation * (low + high) + low * high)
    return jnp.where(failed | (high < low), jnp.nan, angle)


@jax.jit
def critical_value(ell: ArrayLike, alpha: ArrayLike = 0.05, dof: ArrayLike | None = None) -> Array:
    """Return c*, the root of P(s; ℓ) = 1 - α, differentiated implicitly. Arguments broadcast.

    With `dof`, P has the small-sample tail. The result is NaN unless 0 ≤ ℓ ≤ π, 0 < α < 1 and
    dof > 1.
    """
    dtype = jnp.result_type(float, ell, alpha)
    ell, alpha = jnp.asarray(ell, dtype), jnp.asarray(alpha, dtype)
    valid = (ell >= 0) & (ell <= jnp.pi) & (alpha > 0) & (alpha < 1)
    if dof is not None:
        valid &= jnp.asarray(dof) > 1
        dof = jnp.where(valid, jnp.asarray(dof, dtype), 9)
    ell, alpha = jnp.where(valid, ell, 1), jnp.where(valid, alpha, 0.5)

    # The paper's integral over u, in w = tan(u/2), where the secant needs no trigonometry.
    end = jnp.tan((jnp.pi - ell) / 4)[..., None]
    w = end * ((1 + _NODES) / 2).astype(dtype)
    weights = end * (2 / np.pi * _WEIGHTS).astype(dtype) / (1 + w**2)
    secant_squared = ((1 + w**2) / (1 - w**2)) ** 2

    def excess(log_s: Array) -> Array:
        squared = jnp.exp(2 * log_s)
        far = log_tail(squared[..., None] * secant_squared, None if dof is None else dof[..., None])
        miss = ell / jnp.pi * jnp.exp(log_tail(squared, dof)) + jnp.sum(weights * jnp.exp(far), -1)
        return jnp.log(miss / alpha)

    # The log tail is concave in log s, so Newton's steps converge from any start.
    def newton(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        log_s, _, count = state
        value, slope = jax.jvp(excess, (log_s,), (jnp.ones_like(log_s),))
        step = lax.stop_gradient(value / slope)
        return log_s - step, step, count + 1

    def unfinished(state: tuple[Array, Array, int]) -> Array:
        return jnp.any(jnp.abs(state[1]) > epsilon(ell) ** 0.33) & (state[2] < _MAX_STEPS)

    # This guess is within 0.3% at α = 0.05; other levels take a step or two more.
    guess = jnp.sqrt(region_critical_value(alpha, dof)) * (
        1 - 0.2 * jnp.abs(1 - ell / jnp.pi) ** 2.35
    )
    start = lax.stop_gradient(jnp.log(guess))
    log_s, _, _ = lax.while_loop(unfinished, newton, (start, jnp.ones_like(start), 0))
    return jnp.where(valid, jnp.exp(implicit_root(excess, log_s)), jnp.nan)


@jax.jit
def band(
    estimate_bc: ArrayLike,
    cov: ArrayLike,
    x: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    alpha: ArrayLike = 0.05,
    dof: ArrayLike | None = None,
) -> BandEdges:
    """Return the band that is uniform from `low` to `high`, at points `x` from the cutoff."""
    line, cov, x = jnp.asarray(estimate_bc), jnp.asarray(cov), jnp.asarray(x)
    critical = critical_value(band_angle(cov, low, high), alpha, dof)
    failed = jnp.isnan(critical)
    # A failed fit's NaN must not reach the gradient of an x that other fits share.
    line, cov = jnp.where(failed, 0, line), jnp.where(failed, jnp.eye(2, dtype=cov.dtype), cov)
    centre = jnp.where(failed, jnp.nan, line[0] + line[1] * x)
    margin = jnp.where(failed, 0, critical) * jnp.sqrt(line_variance(cov, x))
    return BandEdges(centre - margin, centre + margin, critical)

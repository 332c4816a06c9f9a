"""The uniform band for the extrapolated effect, and its critical value c*."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdted_jax import defaults, glossary
from rdted_jax.core.arrays import Array, Number, xp
from rdted_jax.core.inference.roots import solve_tail
from rdted_jax.core.inference.wald import (
    line_variance,
    log_tail,
    region_critical_value,
    standardize,
)
from rdted_jax.docstrings import described, described_by

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


@described
class BandEdges(NamedTuple):
    """The band at some points, and its critical value.

    Attributes:
        lower: The lower edge at each point.
        upper: The upper edge.
    """

    lower: Array
    upper: Array
    critical_value: Array


@described_by(glossary.CORE)
def band_angle(cov: Array, low: Number, high: Number) -> Array:
    """Return ℓ, the angle that a window spans in the metric of `cov`.

    It runs from 0 (a point) to π (the whole line).

    Example:
        >>> import rdted_jax as rd
        >>> round(float(rd.core.band_angle([[1.0, 0.0], [0.0, 1.0]], -1, 1)), 4)  # a right angle
        1.5708
    """
    cov, low, high = xp.asarray(cov), xp.asarray(low), xp.asarray(high)
    failed = xp.isnan(cov).any(axis=(-2, -1))
    first, second, correlation = standardize(
        xp.where(failed[..., None, None], xp.eye(2, dtype=cov.dtype), cov)
    )
    low, high = low * (second / first), high * (second / first)
    sine = xp.sqrt(1 - correlation**2) * (high - low)
    angle = xp.arctan2(sine, 1 + correlation * (low + high) + low * high)
    return xp.where(failed | (high < low), xp.nan, angle)


@described_by(glossary.CORE)
def critical_value(ell: Array, alpha: Number = defaults.ALPHA, dof: Number | None = None) -> Array:
    """Return c*, the root of P(s; ℓ) = 1 - α, differentiated implicitly. Arguments broadcast.

    With `dof`, P has the small-sample tail. The result is NaN unless 0 ≤ ℓ ≤ π, 0 < α < 1 and
    dof > 1.

    Args:
        ell: ℓ, from `band_angle`.

    Example:
        >>> import rdted_jax as rd
        >>> round(float(rd.core.critical_value(1.0, alpha=0.05)), 4)
        2.2481
    """
    dtype = xp.result_type(1.0, ell, alpha)
    ell, alpha = xp.asarray(ell, dtype), xp.asarray(alpha, dtype)
    valid = (ell >= 0) & (ell <= xp.pi) & (alpha > 0) & (alpha < 1)
    if dof is not None:
        valid = valid & (xp.asarray(dof) > 1)
        dof = xp.where(valid, xp.asarray(dof, dtype), 9)
    ell, alpha = xp.where(valid, ell, 1), xp.where(valid, alpha, 0.5)

    # This guess is within 0.3% at α = 0.05; other levels take a step or two more.
    shrink = 1 - 0.2 * xp.abs(1 - ell / xp.pi) ** 2.35
    guess = xp.sqrt(region_critical_value(alpha, dof)) * shrink
    root = solve_tail(_miss(ell, xp.pi - ell, dof), alpha, guess, _spread(guess, dof))
    return xp.where(valid, root, xp.nan)


def tube_critical_value(length: Array, alpha: Number, dof: Number | None) -> Array:
    """Return the critical value of a band whose standardised curve has this arc `length`.

    By Naiman's inequality, a miss needs an upcrossing along the curve or a miss at its start.
    """
    guess = xp.sqrt(region_critical_value(alpha, dof)) + 0 * length
    tail = _miss(length, xp.full_like(length, xp.pi), dof)
    return solve_tail(tail, alpha, guess, _spread(guess, dof))


def tube_tail(s: Array, length: Array, dof: Number | None) -> Array:
    """Return the level at which `s` is `tube_critical_value`."""
    return _miss(length, xp.full_like(length, xp.pi), dof)(s)


def _miss(arc: Array, corner: Array, dof: Number | None) -> Callable[[Array], Array]:
    """The chance that a band of s standard errors misses, along an `arc` or around a `corner`."""
    # The paper's integral over u, in w = tan(u/2), where the secant needs no trigonometry.
    end = xp.tan(corner / 4)[..., None]
    w = end * ((1 + _NODES) / 2).astype(end.dtype)
    weights = end * (2 / np.pi * _WEIGHTS).astype(end.dtype) / (1 + w**2)
    secant_squared = ((1 + w**2) / (1 - w**2)) ** 2

    def tail(s: Array) -> Array:
        far = log_tail(
            s[..., None] ** 2 * secant_squared, None if dof is None else xp.asarray(dof)[..., None]
        )
        return arc / xp.pi * xp.exp(log_tail(s**2, dof)) + xp.sum(weights * xp.exp(far), -1)

    return tail


def _spread(guess: Array, dof: Number | None) -> Array:
    return xp.ones_like(guess) if dof is None else 1 + 1 / (xp.asarray(dof) - 1)


@described_by(glossary.CORE)
def band(
    estimate_bc: Array,
    cov: Array,
    x: Array,
    low: Number,
    high: Number,
    alpha: Number = defaults.ALPHA,
    dof: Number | None = None,
) -> BandEdges:
    """Return the band that is uniform from `low` to `high`, at points `x` from the cutoff.

    Args:
        estimate_bc: The bias-corrected (effect, TED).
        x: Distances from the cutoff.

    Example:
        >>> import rdted_jax as rd
        >>> edges = rd.core.band([2.0, -1.0], [[1.0, 0.0], [0.0, 1.0]], x=0.0, low=0, high=0)
        >>> round(float(edges.upper), 2)
        3.96
    """
    line, cov, x = xp.asarray(estimate_bc), xp.asarray(cov), xp.asarray(x)
    critical = critical_value(band_angle(cov, low, high), alpha, dof)
    failed = xp.isnan(critical)
    # A failed fit's NaN must not reach the gradient of an x that other fits share.
    line, cov = xp.where(failed, 0, line), xp.where(failed, xp.eye(2, dtype=cov.dtype), cov)
    centre = xp.where(failed, xp.nan, line[0] + line[1] * x)
    margin = xp.where(failed, 0, critical) * xp.sqrt(line_variance(cov, x))
    return BandEdges(centre - margin, centre + margin, critical)

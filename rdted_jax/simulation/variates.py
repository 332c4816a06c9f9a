"""Random variates from uniform ones, in arithmetic that XLA vectorises.

Its own logarithm and inverse error function run a value at a time in float64, and so cost as much
as the fit. These series agree with the exact functions to 1e-12.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.polynomial import Chebyshev, chebyshev
from scipy.special import betaincinv, ndtri

from rdted_jax.core.arrays import Array
from rdted_jax.core.arrays.linalg import horner

_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_FRACTION_BITS = 52
# For u from 2⁻³³ to 1 - 2⁻³³, w = -log(4u(1 - u)) stays below 22. The shift speeds up the series.
_SHIFT = 3.0
_LOW, _HIGH = _SHIFT**0.25, (22 + _SHIFT) ** 0.25


def _series(function: Callable[[np.ndarray], np.ndarray], degree: int) -> np.ndarray:
    return chebyshev.cheb2poly(Chebyshev.interpolate(function, degree).coef)


def _normal_ratio(t: np.ndarray) -> np.ndarray:
    w = (_LOW + (_HIGH - _LOW) * (t + 1) / 2) ** 4 - _SHIFT
    gap = np.sqrt(-np.expm1(-w))  # |2u - 1|
    return -ndtri(np.exp(-w) / (2 * (1 + gap))) / gap


_NORMAL = _series(_normal_ratio, 31)
_BETA = _series(lambda t: 1 - betaincinv(4, 2, (1 - ((t + 1) / 2) ** 2) ** 4), 25)


def log(x: Array) -> Array:
    """Return the logarithm of positive, normal float64 numbers."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _FRACTION_BITS), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return exponent.astype(jnp.int32) * np.log(2) + s * _polynomial(2 / np.arange(1, 21, 2), s * s)


def normal(uniform: Array) -> Array:
    """Return the standard normal quantiles of numbers at least 2⁻³³ from 0 and 1."""
    root = jnp.sqrt(jnp.sqrt(_SHIFT - log(4 * uniform * (1 - uniform))))
    return (2 * uniform - 1) * _polynomial(_NORMAL, (root - _LOW) * (2 / (_HIGH - _LOW)) - 1)


def beta_2_4(uniform: Array) -> Array:
    """Return the quantiles of Beta(2, 4). In v = √(1 - (1 - u)^¼) they have no singular end."""
    root = jnp.sqrt(jnp.sqrt(1 - uniform))
    return _polynomial(_BETA, 2 * jnp.sqrt(uniform / ((1 + root) * (1 + root**2))) - 1)


def _polynomial(coefficients: np.ndarray, x: Array) -> Array:
    """Even and odd powers apart, which halves the chain of dependent steps."""
    square = x * x
    return horner(coefficients[::2], square) + x * horner(coefficients[1::2], square)

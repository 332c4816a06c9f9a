"""Random bits, and variates from uniform ones, in arithmetic that XLA vectorises.

Its own logarithm and inverse error function run a value at a time in float64, and so cost as much
as the fit. These series agree with the exact functions to 1e-12.
"""

from collections.abc import Callable
from math import prod
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
from jax import lax, random
from numpy.polynomial import chebyshev

from rdted_jax.core.arrays import Array, namespace_of, ops
from rdted_jax.core.arrays.linalg import horner

_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_FRACTION_BITS = 52
_SHIFT = 3.0  # which speeds up the normal series
_LOW = _SHIFT**0.25
_ROTATIONS, _PARITY = ((13, 15, 26, 6), (17, 29, 16, 24)), np.uint32(0x1BD11BDA)  # of Threefry


def _normal_ratio(widest: float, degree: int) -> Callable[[Array], Array]:
    """Return Φ⁻¹(u) / (2u - 1) as a function of 4u(1 - u), for w = -log(that) up to `widest`."""
    span = (widest + _SHIFT) ** 0.25 - _LOW

    def exact(t: np.ndarray) -> np.ndarray:
        w = (_LOW + span * (t + 1) / 2) ** 4 - _SHIFT
        gap = np.sqrt(-np.expm1(-w))  # |2u - 1|
        return -np.vectorize(NormalDist().inv_cdf)(np.exp(-w) / (2 * (1 + gap))) / gap

    def ratio(product: Array) -> Array:
        root = jnp.sqrt(jnp.sqrt(_SHIFT - log(product)))
        return _polynomial(series, _apart((root - _LOW) * (2 / span) - 1))

    series = chebyshev.cheb2poly(chebyshev.Chebyshev.interpolate(exact, degree).coef)
    return ratio


def _beta_series(degree: int) -> np.ndarray:
    """Return the quantile of Beta(2, 4) in 2v - 1, fitted to its distribution function u."""
    x = (1 + chebyshev.chebpts1(4 * degree)) / 2
    u, root = x**2 * horner([10, -20, 15, -4], x), (1 - x) * (1 + 4 * x) ** 0.25
    return chebyshev.cheb2poly(chebyshev.chebfit(_centred(u, root), x, degree))


def _centred(uniform: Array, root: Array) -> Array:
    """Return 2v - 1 for v = √(1 - `root`), where `root` is (1 - u)^¼, with no cancellation."""
    return 2 * namespace_of(root).sqrt(uniform / ((1 + root) * (1 + root**2))) - 1


# w stays below 22 for u at least 2⁻³³ from 0 and 1, and below 36.1 for any float64 |2u - 1| < 1.
_FOR_32_BITS, _FOR_ALL = _normal_ratio(22, 31), _normal_ratio(36.1, 41)
_BETA = _beta_series(25)


def bits(key: Array, shape: tuple[int, ...]) -> Array:
    """Return `jax.random.bits` of 64 bits, in one kernel. On a CPU, JAX takes a loop."""
    first, second = random.key_data(key)
    keys = first, second, first ^ second ^ _PARITY
    high, low = jnp.full(prod(shape), first), lax.iota(np.uint32, prod(shape)) + second
    for j in range(1, 6):
        for turn in np.array(_ROTATIONS[1 - j % 2], np.uint32):
            high = lax.add(high, low)
            halves = lax.shift_left(low, turn), lax.shift_right_logical(low, 32 - turn)
            low = lax.bitwise_xor(high, lax.bitwise_or(*halves))
        high, low = high + keys[j % 3], low + (keys[(j + 1) % 3] + np.uint32(j))
    return ops.stored(high.astype(jnp.uint64) << 32 | low).reshape(shape)


def log(x: Array) -> Array:
    """Return the logarithm of positive, normal float64 numbers."""
    word = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (word - _ROOT_HALF_BITS) >> _FRACTION_BITS
    mantissa = lax.bitcast_convert_type(word - (exponent << _FRACTION_BITS), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return exponent.astype(jnp.int32) * np.log(2) + s * _polynomial(2 / np.arange(1, 21, 2), s * s)


def normal(uniform: Array) -> Array:
    """Return the standard normal quantiles of numbers at least 2⁻³³ from 0 and 1."""
    return (2 * uniform - 1) * _FOR_32_BITS(4 * uniform * (1 - uniform))


def inverse_erf(x: Array) -> Array:
    """Return `lax.erf_inv` of any float64 numbers."""
    product = (1 - x) * (1 + x)
    outside = jnp.where(product == 0, jnp.inf, jnp.nan)
    return x * jnp.where(product > 0, _FOR_ALL(product) * 0.5**0.5, outside)


def standard_normal(key: Array, shape: tuple[int, ...]) -> Array:
    """Return what `jax.random.normal` does."""
    fraction = (bits(key, shape) >> (64 - _FRACTION_BITS)).astype(jnp.int64)
    return 2**0.5 * inverse_erf(fraction * 2.0 ** (1 - _FRACTION_BITS) + np.nextafter(-1.0, 0))


def beta_2_4(uniform: Array) -> Array:
    """Return the quantiles of Beta(2, 4). In v = √(1 - (1 - u)^¼) they have no singular end."""
    return _polynomial(_BETA, _apart(_centred(uniform, jnp.sqrt(jnp.sqrt(1 - uniform)))))


def _apart(x: Array) -> Array:
    """Store `x` in another shape. XLA would write a result over it, in a loop that is scalar."""
    return lax.optimization_barrier(x[..., None])[..., 0]


def _polynomial(coefficients: np.ndarray, x: Array) -> Array:
    """Evaluate even and odd powers apart, which halves the chain of dependent steps."""
    square = x * x
    return horner(coefficients[::2], square) + x * horner(coefficients[1::2], square)

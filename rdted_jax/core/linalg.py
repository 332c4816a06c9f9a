"""Linear algebra for tiny matrices, in array operations that fuse and lower to any device."""

from collections.abc import Iterable
from functools import partial, reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# GPUs and TPUs round float32 products to fewer bits unless told otherwise.
einsum = partial(jnp.einsum, precision=lax.Precision.HIGHEST)


def epsilon(array: Array) -> float:
    """Return the machine epsilon of an array's dtype."""
    return float(jnp.finfo(array.dtype).eps)


def positive(value: Array) -> Array:
    """Return `value` where it is positive, else 1: a failed fit must keep gradients finite."""
    return jnp.where(value > 0, value, 1)


def matmul(a: Array, b: Array) -> Array:
    """Return a @ b as one fusable reduction."""
    return jnp.sum(a[..., :, :, None] * b[..., None, :, :], axis=-2)


def hankel(sums: Array, size: int) -> Array:
    """Return the matrices whose (i, j) entry is `sums[..., i + j]`."""
    return sums[..., np.add.outer(np.arange(size), np.arange(size))]


def antidiagonal_sums(matrix: Array) -> Array:
    """Return the coefficients of rᵀ·matrix·r as a polynomial in d, for r = (1, d, d², ...)."""
    size = matrix.shape[-1]
    indicator = hankel(jnp.eye(2 * size - 1, dtype=matrix.dtype), size)
    return jnp.sum(matrix[..., None, :, :] * indicator, axis=(-2, -1))


def monomials(x: Array, count: int) -> Array:
    """Return 1, x, x², ... on a new first axis. Unlike a stack, this fuses into what reads it."""
    exponent = np.arange(count).reshape(-1, *[1] * x.ndim)
    bits = [1 << j for j in range(max(1, (count - 1).bit_length()))]
    return reduce(jnp.multiply, [jnp.where(exponent & bit > 0, x**bit, 1) for bit in bits])


def horner(coefficients: Iterable[Any], x: Array) -> Array:
    """Evaluate a polynomial whose coefficients, lowest power first, broadcast against `x`."""
    return reduce(lambda value, coefficient: value * x + coefficient, reversed(list(coefficients)))


def orthonormalize(gram: Array, floor: Array) -> Array:
    """Return the inverse Cholesky factor B of each Gram matrix, so that BᵀB is its inverse.

    The first k rows of B serve the leading k × k block. A column whose pivot is at most its
    `floor` depends on earlier ones: its row of B is zero, which leaves it out of the regression.
    """
    size = gram.shape[-1]
    index = jnp.arange(size)[:, None]

    def eliminate(k: Array, rows: Array) -> Array:
        row = lax.dynamic_index_in_dim(rows, k, -2)
        pivot = lax.dynamic_index_in_dim(row, k, -1)
        keep = pivot > lax.dynamic_index_in_dim(floor[..., None], k, -2)
        row = row * jnp.where(keep, lax.rsqrt(jnp.where(keep, pivot, 1)), 0)
        below = rows - row[..., :size].mT * row
        return jnp.where(index == k, row, jnp.where(index > k, below, rows))

    identity = jnp.broadcast_to(jnp.eye(size, dtype=gram.dtype), gram.shape)
    rows = lax.fori_loop(0, size, eliminate, jnp.concatenate([gram, identity], axis=-1))
    return rows[..., size:]

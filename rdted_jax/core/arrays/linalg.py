"""Linear algebra for tiny matrices, in array operations that fuse and lower to any device."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp

_LARGEST_LOOP = 48


def epsilon(array: Array) -> float:
    """Return the machine epsilon of an array's dtype."""
    return float(xp.finfo(array.dtype).eps)


def normal(value: Array) -> Array:
    """Say where `value` is positive and not subnormal, which only XLA would flush to zero."""
    return value >= xp.finfo(value.dtype).tiny


def positive(value: Array) -> Array:
    """Return `value` where it is positive, else 1: a failed fit must keep gradients finite."""
    return xp.where(value > 0, value, 1)


def greatest(values: Array, axis: int) -> Array:
    """Return the maximum along `axis`, found by its position.

    JAX differentiates `max` by comparing each value with the result. If the compiler works the
    values out twice and rounds them differently, none is equal, and the gradient is NaN.
    """
    best = xp.argmax(values, axis=axis, keepdims=True)
    return xp.take_along_axis(values, best, axis=axis).squeeze(axis)


def add_to_first(array: Array, value: Array) -> Array:
    """Return `array` with `value` added to the first entry of its last axis."""
    return xp.where(np.arange(array.shape[-1]) == 0, array + value[..., None], array)


def hankel(sums: Array, size: int) -> Array:
    """Return the matrices whose (i, j) entry is `sums[..., i + j]`."""
    return sums[..., np.add.outer(np.arange(size), np.arange(size))]


def antidiagonal_sums(matrix: Array) -> Array:
    """Return the coefficients of rᵀ·matrix·r as a polynomial in d, for r = (1, d, d², ...)."""
    size = matrix.shape[-1]
    indicator = hankel(xp.eye(2 * size - 1, dtype=matrix.dtype), size)
    return xp.sum(matrix[..., None, :, :] * indicator, axis=(-2, -1))


def horner(coefficients: Iterable[Any], x: Array) -> Array:
    """Evaluate a polynomial whose coefficients, lowest power first, broadcast against `x`."""
    return reduce(lambda value, coefficient: value * x + coefficient, reversed(list(coefficients)))


def orthonormalize(gram: Array, floor: Array) -> Array:
    """Return the inverse Cholesky factor B of each Gram matrix, so that BᵀB is its inverse.

    The first k rows of B serve the leading k × k block. A column whose pivot is at most its
    `floor` depends on earlier ones: its row of B is zero, which leaves it out of the regression.
    """
    size = gram.shape[-1]
    if size > _LARGEST_LOOP:
        return _by_halves(gram, floor)
    index = xp.arange(size)[:, None]

    def eliminate(k: Array, rows: Array) -> Array:
        row = ops.pick(rows, k, -2)
        pivot = ops.pick(row, k, -1)
        keep = pivot > ops.pick(floor[..., None], k, -2)
        row = row * xp.where(keep, ops.rsqrt(xp.where(keep, pivot, 1)), 0)
        below = rows - row[..., :size].mT * row
        return xp.where(index == k, row, xp.where(index > k, below, rows))

    identity = xp.broadcast_to(xp.eye(size, dtype=gram.dtype), gram.shape)
    rows = ops.fori_loop(size, eliminate, xp.concatenate([gram, identity], axis=-1), light=True)
    return rows[..., size:]


def _by_halves(gram: Array, floor: Array) -> Array:
    """Orthonormalize a large matrix recursively, with most of the work in matrix products."""
    half = gram.shape[-1] // 2
    top = orthonormalize(gram[..., :half, :half], floor[..., :half])
    cross = ops.matmul(gram[..., half:, :half], top.mT)
    bottom = orthonormalize(
        gram[..., half:, half:] - ops.matmul(cross, cross.mT), floor[..., half:]
    )
    corner = -ops.matmul(bottom, ops.matmul(cross, top))
    return xp.block([[top, xp.zeros_like(corner.mT)], [corner, bottom]])

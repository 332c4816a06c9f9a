"""Sums Σ v dʲ over rows: every Gram matrix, right-hand side and nn "meat" is made of them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rdted_jax.core.linalg import einsum, monomials

# Beyond this many sums, one accumulator each compiles slowly and a matrix product wins.
_MAX_FUSED = 96


def _by_product(counts: tuple[int, ...], distance: Array, values: tuple[Array, ...]) -> Array:
    powers = monomials(distance, max(counts))
    sums = [
        einsum("c...r,j...r->...cj", value, powers[:count])
        for value, count in zip(values, counts, strict=True)
    ]
    return jnp.concatenate([part.reshape(*distance.shape[:-1], -1) for part in sums], axis=-1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def power_sums(counts: tuple[int, ...], distance: Array, values: tuple[Array, ...]) -> Array:
    """Sum value · distanceʲ over the last axis, for j below each value's count.

    Each of `values` has a leading axis of columns, then the shape of `distance`. The result's last
    axis runs over values, columns and powers, in that order.
    """
    if sum(len(value) * count for value, count in zip(values, counts, strict=True)) > _MAX_FUSED:
        return _by_product(counts, distance, values)
    powers = [jnp.ones_like(distance)]
    for _ in range(1, max(counts)):
        powers.append(lax.mul(powers[-1], distance))
    terms = [
        lax.mul(column, power)
        for value, count in zip(values, counts, strict=True)
        for column in value
        for power in powers[:count]
    ]
    # One variadic reduction reads the rows once; a sum per power is ten times slower.
    zeros = [np.zeros((), distance.dtype)] * len(terms)
    sums = lax.reduce(terms, zeros, lambda a, b: list(map(lax.add, a, b)), (distance.ndim - 1,))
    return jnp.stack(sums, axis=-1)


@power_sums.defjvp
def _power_sums_jvp(
    counts: tuple[int, ...], primals: tuple, tangents: tuple
) -> tuple[Array, Array]:
    # JAX differentiates a variadic reduction as a tree of slices, which compiles slowly.
    _, tangent = jax.jvp(partial(_by_product, counts), primals, tangents)
    return power_sums(counts, *primals), tangent

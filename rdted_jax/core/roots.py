"""Implicit differentiation of scalar roots."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax


def implicit_root(function: Callable[[Array], Array], root: Array) -> Array:
    """Return `root` of an elementwise `function`, with the implicit function theorem's derivatives.

    Derivatives of any order flow to what `function` closes over, never through the search.
    """

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        slope = linear(jnp.ones_like(value))
        return value / jnp.where(slope != 0, slope, 1)

    return lax.custom_root(function, lax.stop_gradient(root), lambda _, found: found, divide)

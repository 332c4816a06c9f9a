"""Designs of your own for the command: `rdted simulate examples/own_dgp.py:skewed`."""

import jax
import jax.numpy as jnp
import numpy as np

import rdted_jax as rd


def effect(x: jax.Array) -> jax.Array:
    """Return the true effect at a distance x from the cutoff."""
    return 1 - x / 2


def draw(key: jax.Array, n: int) -> tuple[jax.Array, jax.Array]:
    """Draw a normal score, and an outcome with skewed noise."""
    score_key, noise_key = jax.random.split(key)
    x = jax.random.normal(score_key, (n,))
    return jnp.tanh(x) + (x >= 0) * effect(x) + jax.random.exponential(noise_key, (n,)), x


skewed = rd.DGP(draw, effect, name="skewed")


def draw_in_numpy(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw the same design with NumPy."""
    x = rng.normal(size=n)
    return np.tanh(x) + (x >= 0) * (1 - x / 2) + rng.exponential(size=n), x


on_host = rd.DGP(draw_in_numpy, effect, name="skewed", host=True)

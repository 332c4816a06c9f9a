"""The default model of learned adjustment: a small network beside a linear term."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

_WIDTH = 32


def init(key: Array, features: int) -> dict[str, Array]:
    """Return parameters that predict zero, for standardised covariates."""
    weight_key, bias_key = jax.random.split(key)
    return {
        "hidden": jax.random.normal(weight_key, (features, _WIDTH)) / features**0.5,
        "bias": jax.random.normal(bias_key, (_WIDTH,)),
        "output": jnp.zeros(_WIDTH),
        "linear": jnp.zeros(features),
    }


def apply(parameters: Any, covariates: Array) -> Array:
    """Predict a value per row of (rows, features) covariates."""
    hidden = covariates @ parameters["hidden"] + parameters["bias"]
    hidden *= jax.lax.rsqrt(1 + hidden**2)  # shaped like tanh, and much cheaper in float64
    return hidden @ parameters["output"] + covariates @ parameters["linear"]

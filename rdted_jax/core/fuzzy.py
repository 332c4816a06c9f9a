"""From the jumps of outcome and treatment to the effect on compliers and its derivatives."""

from math import comb

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def complier_effects(jumps: Array) -> Array:
    """Return (τ, τ′, ...) from jumps (Y, T, Y′, T′, ...), by the Leibniz rule for Y = τ·T."""
    outcome, treatment = jumps[::2], jumps[1::2]
    effects = [outcome[0] / treatment[0]]
    for k in range(1, len(outcome)):
        lower = sum(comb(k, j) * effects[j] * treatment[k - j] for j in range(k))
        effects.append((outcome[k] - lower) / treatment[0])
    return jnp.stack(effects)


def delta_jacobian(jumps: Array, linearization: str) -> Array:
    """Return G, the Jacobian of `complier_effects`.

    The paper's linearization keeps, for each derivative, only the jumps of the same order: the
    others converge faster.
    """
    jacobian = jax.jacfwd(complier_effects)(jumps)
    if linearization == "full":
        return jacobian
    return jnp.where(np.eye(len(jacobian), dtype=bool).repeat(2, axis=1), jacobian, 0)

"""From the jumps of outcome and treatment to the effect on compliers and its derivatives."""

from math import comb

import numpy as np

from rdted_jax.core.arrays import Array, xp


def complier_effects(jumps: Array) -> Array:
    """Return (τ, τ′, ...) from jumps (Y, T, Y′, T′, ...), by the Leibniz rule for Y = τ·T."""
    outcome, treatment = jumps[::2], jumps[1::2]
    effects = [outcome[0] / treatment[0]]
    for k in range(1, len(outcome)):
        lower = sum(comb(k, j) * effects[j] * treatment[k - j] for j in range(k))
        effects.append((outcome[k] - lower) / treatment[0])
    return xp.stack(effects)


def delta_jacobian(jumps: Array, linearization: str) -> Array:
    """Return G, the Jacobian of `complier_effects`, by differentiating the same rule.

    The paper's linearization keeps, for each derivative, only the jumps of the same order: the
    others converge faster.
    """
    effects, treatment = complier_effects(jumps), jumps[1::2]
    identity = np.eye(len(jumps), dtype=jumps.dtype)
    by_outcome, by_treatment = identity[::2], identity[1::2]
    rows: list[Array] = []
    for k in range(len(effects)):
        lower = sum(comb(k, j) * rows[j] * treatment[k - j] for j in range(k))
        direct = sum(comb(k, j) * effects[j] * by_treatment[k - j] for j in range(k + 1))
        rows.append((by_outcome[k] - lower - direct) / treatment[0])
    jacobian = xp.stack(rows)
    if linearization == "full":
        return jacobian
    return xp.where(np.eye(len(jacobian), dtype=bool).repeat(2, axis=1), jacobian, 0)


def kink_ratio(jumps: Array) -> tuple[Array, Array]:
    """Return (Y, Y′/T′) from jumps (Y, T, Y′, T′), and its Jacobian."""
    ratio, identity = jumps[2] / jumps[3], np.eye(4, dtype=jumps.dtype)
    by_jumps = (identity[2] - ratio * identity[3]) / jumps[3]
    return xp.stack([jumps[0], ratio]), xp.stack([identity[0], by_jumps])

"""The estimated integrated squared error of the extrapolated line, and its minimiser."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rdted_jax.core.linalg import positive
from rdted_jax.core.roots import implicit_root

# With an asymmetric window the MISE can have two local minima, so a grid picks the basin.
_GRID = np.geomspace(1e-6, 1, 97)
_NEWTON_STEPS = 6


class MiseTerms(NamedTuple):
    """Each side's leading bias and variance constants of (level, slope), in units of `scale`."""

    bias: Array  # (side, ν): the bias of coefficient ν is bias · h^(p+1-ν)
    variance: Array  # (side, ν, ν′): their covariance is variance / h^(ν+ν′+1)
    reach: Array  # the larger range
    scale: Array


def mise(terms: MiseTerms, h: Array, window: Array, p: int) -> Array:
    """Return the MISE over the (low, high) `window` at a common or (left, right) bandwidth."""
    h = jnp.broadcast_to(h / terms.scale, (2,))
    low, high = window / terms.scale
    level, slope = terms.bias[:, 0] * h ** (p + 1), terms.bias[:, 1] * h**p
    level, slope = level[1] - level[0], slope[1] - slope[0]
    return terms.scale * (
        (high - low) * (level**2 + jnp.sum(terms.variance[:, 0, 0] / h))
        + (high**2 - low**2) * (level * slope + jnp.sum(terms.variance[:, 0, 1] / h**2))
        + (high**3 - low**3) / 3 * (slope**2 + jnp.sum(terms.variance[:, 1, 1] / h**3))
    )


def minimize_mise(terms: MiseTerms, window: Array, p: int) -> Array:
    """Return the common bandwidth, up to the larger range, with the least MISE."""
    cap = positive(terms.reach) * terms.scale

    def objective(share: Array) -> Array:
        return mise(terms, share * cap, window, p)

    grid = jnp.asarray(_GRID, cap.dtype)
    values = lax.stop_gradient(jax.vmap(objective)(grid))
    best = jnp.argmin(values)
    low, high = grid[jnp.maximum(best - 1, 0)], grid[jnp.minimum(best + 1, len(grid) - 1)]
    slope = jax.grad(lambda share: objective(share) / positive(values[best]))

    def newton(_: Array, share: Array) -> Array:
        value, derivative = jax.jvp(slope, (share,), (jnp.ones_like(share),))
        return lax.stop_gradient(jnp.clip(share - value / positive(derivative), low, high))

    share = implicit_root(slope, lax.fori_loop(0, _NEWTON_STEPS, newton, grid[best]))
    return jnp.where(share < 1, share, 1) * cap

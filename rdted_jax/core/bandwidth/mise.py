"""The bandwidth that minimises the mean integrated squared error (MISE) of the linear effect.

This is the selector `both` of Okamoto (2025).
"""

from typing import NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, namespace_of, ops, xp
from rdted_jax.core.arrays.linalg import positive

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
    return _parts(terms, xp.broadcast_to(h, (2,)), window, p).sum()


def minimize_mise(terms: MiseTerms, window: Array, p: int | Array) -> Array:
    """Return the common bandwidth, up to the larger range, with the least MISE."""
    cap = positive(terms.reach) * terms.scale
    at_cap = _parts(terms, xp.stack([cap, cap]), window, p)
    powers = namespace_of(p).array([2 * p + 2, 2 * p + 1, 2 * p, -1, -2, -3], cap.dtype)

    def derivative(share: Array, order: int) -> Array:
        """Differentiate the MISE in log h, which brings down each part's power."""
        return xp.sum(at_cap * powers**order * share[..., None] ** powers, axis=-1)

    grid = xp.asarray(_GRID, cap.dtype)
    values = ops.stop_gradient(derivative(grid, 0))
    best = xp.argmin(values)
    low, high = grid[xp.maximum(best - 1, 0)], grid[xp.minimum(best + 1, len(grid) - 1)]

    def slope(share: Array) -> Array:
        return derivative(share, 1) / positive(values[best])

    def newton(_: Array, share: Array) -> Array:
        step = slope(share) / positive(derivative(share, 2) / positive(values[best]))
        return ops.stop_gradient(xp.clip(share * (1 - step), low, high))

    share = ops.implicit_root(slope, ops.fori_loop(_NEWTON_STEPS, newton, grid[best]))
    return xp.where(share < 1, share, 1) * cap


def _parts(terms: MiseTerms, h: Array, window: Array, p: int | Array) -> Array:
    """Return the MISE's three bias and three variance terms, each a power of a common h."""
    h = h / terms.scale
    low, high = window / terms.scale
    level, slope = terms.bias[:, 0] * h ** (p + 1), terms.bias[:, 1] * h**p
    level, slope = level[1] - level[0], slope[1] - slope[0]
    variance = [terms.variance[:, i, j] / h ** (i + j + 1) for i, j in ((0, 0), (0, 1), (1, 1))]
    integrals = [high - low, high**2 - low**2, (high**3 - low**3) / 3]
    squares = [level**2, level * slope, slope**2, *map(xp.sum, variance)]
    return terms.scale * xp.stack(2 * integrals) * xp.stack(squares)

"""Where a continuous function changes sign, for many brackets at once."""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

_MAX_STEPS = 60
_TOLERANCE = 1e-11


def crossing(function: Function, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return a root of an elementwise `function` in each bracket, by the Illinois method.

    SciPy's root finders take longer to import than a summary takes to write.
    """
    (a, fa), (b, fb) = ((end, function(end)) for end in np.array([low, high], float))
    width = np.abs(b - a)
    for _ in range(_MAX_STEPS):
        moving = fa != fb
        share = np.divide(fb, fb - fa, out=np.zeros_like(fb), where=moving)
        point = b - np.clip(share, 0, 1) * (b - a)
        if np.all(np.abs(point - b) <= _TOLERANCE * width):
            return point
        value = function(point)
        crossed = np.sign(value) != np.sign(fb)
        a, fa, b, fb = np.where(crossed, b, a), np.where(crossed, fb, fa / 2), point, value
    return b


def where_positive(function: Function, grid: np.ndarray) -> list[tuple[float, float]]:
    """Return the intervals of a rising `grid` on which `function` is positive, with exact ends."""
    positive = function(grid) > 0
    changes = np.flatnonzero(positive[1:] != positive[:-1])
    roots = crossing(function, grid[changes], grid[changes + 1]) if len(changes) else grid[:0]
    ends = [float(end) for end in (*grid[:1][positive[:1]], *roots, *grid[-1:][positive[-1:]])]
    return list(zip(ends[::2], ends[1::2], strict=True))

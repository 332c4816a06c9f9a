"""Finding where a continuous function changes sign, in many brackets at once."""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

_MAX_STEPS = 60
_TOLERANCE = 1e-11


def crossing(function: Function, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return a root of an elementwise `function` in each bracket, by the Illinois method.

    SciPy's root finders take longer to import than a summary takes to write.
    """
    a, b = np.array([low, high], float)
    fa, fb = function(a), function(b)
    width = np.abs(b - a)
    for _ in range(_MAX_STEPS):
        moving = fa != fb
        share = np.divide(fb, fb - fa, out=np.zeros_like(fb), where=moving)
        point = b - np.clip(share, 0, 1) * (b - a)
        if np.all(np.abs(point - b) <= _TOLERANCE * width):
            return point
        value = function(point)
        crossed = np.sign(value) != np.sign(fb)
        a, fa = np.where(crossed, b, a), np.where(crossed, fb, fa / 2)
        b, fb = point, value
    return b


def where_positive(function: Function, grid: np.ndarray) -> list[tuple[float, float]]:
    """Return the intervals of a rising `grid` on which `function` is positive, with exact ends."""
    positive = function(grid) > 0
    changes = np.flatnonzero(positive[1:] != positive[:-1])
    ends = crossing(function, grid[changes], grid[changes + 1]).tolist() if len(changes) else []
    if positive[:1].any():
        ends.insert(0, float(grid[0]))
    if positive[-1:].any():
        ends.append(float(grid[-1]))
    return list(zip(ends[::2], ends[1::2], strict=True))

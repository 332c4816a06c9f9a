"""The noise about a curve: its spread along x, its shape, and what clusters share of it."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import scipy

_LEAST_ROWS = 60  # behind each spread
_MOST_SHARED = 0.99


def spread_along(z: np.ndarray, right: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return each row's standard deviation: that of the rows around it, on its side."""
    variance = np.empty(len(z))
    for side in (~right, right):
        own = residual[side] ** 2
        half = max(_LEAST_ROWS // 2, int(len(own) ** 0.7 / 2))
        variance[side] = running_mean(own, *neighbours(z[side], half))
    return np.sqrt(variance)


def neighbours(z: np.ndarray, half: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the end of the rows around each, in rising z. Ties share theirs."""
    low, high = z.searchsorted(z), z.searchsorted(z, "right")
    return np.maximum(low - half, 0), np.minimum(high + half, len(z))


def running_mean(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the mean of each such run of rows."""
    total = np.append(0, np.cumsum(values))
    return np.asarray((total[high] - total[low]) / (high - low))


def shared_parts(standard: np.ndarray, ways: Sequence[np.ndarray]) -> np.ndarray:
    """Return the share of the variance that is common to the rows of each way's units."""
    from scipy.optimize import nnls

    if not ways:
        return np.zeros(0)

    def over_pairs(values: np.ndarray, *codes: np.ndarray) -> float:
        unit = np.unique(codes[0] * (int(codes[-1].max()) + 1) + codes[-1], return_inverse=True)[1]
        return float(np.sum(np.bincount(unit, values) ** 2) - values @ values)

    # The products of all pairs of rows, regressed on which units they share.
    counts = [over_pairs(np.ones(len(standard)), *pair) for pair in product(ways, ways)]
    pairs = np.reshape(counts, (len(ways), -1))
    totals = np.maximum(np.diag(pairs), 1)
    shares = nnls(pairs / totals[:, None], [over_pairs(standard, way) for way in ways] / totals)[0]
    return np.asarray(shares * min(1, _MOST_SHARED / max(shares.sum(), _MOST_SHARED)))


def latent_parts(shares: np.ndarray, mean: float) -> np.ndarray:
    """Return the shares in a normal variable that, cut at a `mean`, has these as 0 and 1."""
    latent = np.linspace(0, _MOST_SHARED, 100)
    both = mean - 2 * scipy.special.owens_t(
        scipy.special.ndtri(mean), np.sqrt((1 - latent) / (1 + latent))
    )
    total = np.interp(shares.sum(), (both - mean**2) / (mean * (1 - mean)), latent)
    return np.asarray(shares * total / (shares.sum() or 1))

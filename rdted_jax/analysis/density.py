"""The test of a jump in the density of x at the cutoff, after Cattaneo, Jansson and Ma.

A local polynomial of the empirical distribution function has the density as its slope.
"""

from math import pi, sqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rdted_jax.core.bandwidth.pilot import MASS_POINT_SHARE
from rdted_jax.errors import EstimationError
from rdted_jax.inputs.types import Pair
from rdted_jax.results.validity import DensityRecord

# The pilots' ratios of variance to squared bias, and how many distinct values each must reach.
_BIAS_PILOT, _VARIANCE_PILOT = 5 / 4 * 37739520 / 11, 1 / 4 * 3840 / 7
_VALUES, _MORE_FOR_BIAS = 23, 2
_NARROW_VALUES = 6  # in place of 23, which on a coarse score reach far from the cutoff
_BINOMIAL_ROWS, _BINOMIAL_WINDOWS = 20, 10
_BARS = 20


class _Side(NamedTuple):
    """The distinct values on one side, from the cutoff outward."""

    distance: np.ndarray
    rows: np.ndarray
    share: np.ndarray  # the empirical distribution function
    sign: int
    n: int  # on both sides

    def kth(self, k: int) -> float:
        return self.distance[:k][-1]

    def rows_within(self, width: np.ndarray) -> np.ndarray:
        return np.append(0, np.cumsum(self.rows))[np.searchsorted(self.distance, width, "right")]

    def fit(self, h: float, order: int) -> tuple[np.ndarray, float]:
        """The coefficients at bandwidth `h`, and the jackknife variance of the slope."""
        near = slice(np.searchsorted(self.distance, h, "right"))
        u, count = self.distance[near] / h, self.rows[near]
        if np.count_nonzero(u < 1) <= order:
            raise EstimationError(
                f"The density test needs {order + 2} distinct values of x on each side, within "
                "its bandwidth. Compare the counts at the values next to the cutoff instead."
            )
        design, kernel = np.vander(self.sign * u, order + 1, increasing=True), 1 - u
        root: Any = np.linalg.qr(design * np.sqrt(kernel * count)[:, None], "r")
        inverse = np.linalg.inv(root)
        weights = inverse @ (inverse.T @ design.T) * kernel
        slope = weights[1] / h
        total = slope * count
        at_or_above = np.cumsum(total) if self.sign < 0 else np.cumsum(total[::-1])[::-1]
        variance = count @ (at_or_above - slope) ** 2 / (self.n - 1) ** 2
        return weights @ (count * self.share[near]) / h ** np.arange(order + 1), variance


def density_test(z: np.ndarray, label: str, h: Pair | None = None) -> DensityRecord:
    """Test scores `z`, measured from the cutoff. The sign of a zero gives its side."""
    # The test is defined with rows at the cutoff on the right, so it mirrors the other case.
    way = -1 if np.signbit(z[z == 0]).any() else 1
    unit = np.abs(z).max()
    unit = 2.0 ** np.frexp(unit)[1]  # a power of two keeps ties, and high powers in range
    u = way * z / unit
    values, count = np.unique(u, return_counts=True)
    share, split = (np.cumsum(count) - 1) / max(len(u) - 1, 1), np.searchsorted(values, 0)
    parts = ((slice(split - 1, None, -1), -1), (slice(split, None), 1))
    sides = [_Side(np.abs(values[i]), count[i], share[i], sign, len(u)) for i, sign in parts]
    widths = _bandwidths(u, sides, _VALUES) if h is None else np.array(h)[::way] / unit
    density, variance = _densities(sides, widths)[:, ::way]
    statistic, narrow = _statistic(density, variance), None
    if h is None and len(values) <= (1 - MASS_POINT_SHARE) * len(u):
        closer = _bandwidths(u, sides, _NARROW_VALUES)
        if np.any(closer < widths):
            narrow = float(2 * special.ndtr(-abs(_statistic(*_densities(sides, closer)))))
    sides, widths = sides[::way], widths[::way]
    return DensityRecord(
        statistic=statistic,
        pvalue=float(2 * special.ndtr(-abs(statistic))),
        narrow_pvalue=narrow,
        h=widths * unit,
        density=density / unit,
        std_error=np.sqrt(variance) / unit,
        n_effective=np.array([side.rows_within(w) for side, w in zip(sides, widths, strict=True)]),
        n=len(u),
        n_at_cutoff=int(np.sum(z == 0)),
        binomial=_binomial(sides, widths, unit),
        histogram=_histogram(sides, 2 * widths.max(), unit),
        x_label=label,
    )


def _densities(sides: list[_Side], widths: np.ndarray) -> np.ndarray:
    """Each side's density at the cutoff, and its variance."""
    fits = [side.fit(width, 3) for side, width in zip(sides, widths, strict=True)]
    return np.array([(coefficients[1], variance) for coefficients, variance in fits]).T


def _statistic(density: np.ndarray, variance: np.ndarray) -> float:
    return float((density[1] - density[0]) / np.sqrt(variance.sum()))


def _bandwidths(u: np.ndarray, sides: list[_Side], least: int) -> np.ndarray:
    """The (left, right) bandwidths: each the median of its own, the sum's and the difference's."""
    n, spread = len(u), u.std(ddof=1)
    t, reach = u.mean() / spread, max(side.distance[-1] for side in sides)
    rows = n * np.exp(-(t**2) / 2) / sqrt(2 * pi)

    def limited(width: float, values: int) -> float:
        return max(*(side.kth(values) for side in sides), min(width, reach))

    def optimal(variance: float, bias: float) -> float:
        return float(np.nan_to_num((variance / (4 * n * bias**2)) ** 0.2, posinf=np.inf))

    with np.errstate(divide="ignore", invalid="ignore"):
        b = limited(
            spread * (_BIAS_PILOT / (rows * (t**4 - 6 * t**2 + 3) ** 2)) ** (1 / 9),
            least + _MORE_FOR_BIAS,
        )
        a = limited(spread * (_VARIANCE_PILOT / (rows * (t**2 - 1) ** 2)) ** (1 / 5), least)
        bias = [-3 / 7 * side.fit(b, 4)[0][3] for side in sides]
        variance = [n * a * side.fit(a, 2)[1] for side in sides]
        both = [limited(optimal(sum(variance), bias[1] + k * bias[0]), least) for k in (1, -1)]
        own = [
            max(side.kth(least), min(optimal(v, c), side.distance[-1]))
            for side, v, c in zip(sides, variance, bias, strict=True)
        ]
    return np.array([np.median([width, *both]) for width in own])


def _binomial(sides: list[_Side], h: np.ndarray, unit: float) -> pd.DataFrame:
    """Exact tests that a row near the cutoff is as likely on either side."""
    first = max(
        side.kth(int(np.searchsorted(np.cumsum(side.rows), _BINOMIAL_ROWS)) + 1) for side in sides
    )
    widths = np.full((1, 2), first)
    if first < h.min():
        widths = np.linspace(first, np.minimum(10 * first, h), _BINOMIAL_WINDOWS)
    left, right = (side.rows_within(width) for side, width in zip(sides, widths.T, strict=True))
    return pd.DataFrame(
        {
            "width_left": widths[:, 0] * unit,
            "width_right": widths[:, 1] * unit,
            "n_left": left,
            "n_right": right,
            "pvalue": np.minimum(2 * special.bdtr(np.minimum(left, right), left + right, 0.5), 1),
        }
    )


def _histogram(sides: list[_Side], reach: float, unit: float) -> pd.DataFrame:
    """Bars that meet at the cutoff. On a discrete score each holds equally many of its values."""
    gap = np.median(np.concatenate([np.diff(side.distance[:200]) for side in sides]))
    width = gap * np.ceil(reach / _BARS / gap)
    bars = []
    for sign, side in zip((-1, 1), sides, strict=True):
        start = side.distance[0] - gap / 2 if gap > reach / 200 else 0.0
        count = int(np.ceil((min(reach, side.distance[-1]) - start) / width))
        edges = start + width * np.arange(max(count, 1) + 1)
        rows = np.histogram(side.distance, edges, weights=side.rows)[0]
        low, high = np.sort([sign * edges[:-1], sign * edges[1:]], axis=0) * unit
        bars.append(
            pd.DataFrame({"low": low, "high": high, "density": rows / side.n / width / unit})
        )
    return pd.concat(bars).sort_values("low", ignore_index=True)

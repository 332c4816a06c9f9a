"""The test of a jump in the density of x at the cutoff, after Cattaneo, Jansson and Ma.

A local polynomial of the empirical distribution function has the density as its slope.
"""

from itertools import pairwise
from math import pi, sqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from rdted_jax.core.arrays import tree_map
from rdted_jax.core.arrays.linalg import horner
from rdted_jax.core.arrays.on_numpy import monomials, over_stretches
from rdted_jax.core.bandwidth.pilot import MASS_POINT_SHARE
from rdted_jax.diagnostics.density import DensityTest
from rdted_jax.diagnostics.heaps import find_heaps
from rdted_jax.errors import EstimationError
from rdted_jax.inputs.clusters import each_way
from rdted_jax.inputs.cutoff import at_cutoff
from rdted_jax.inputs.types import Pair

# The pilots' ratios of variance to squared bias, and how many distinct values each must reach.
_BIAS_PILOT, _VARIANCE_PILOT = 5 / 4 * 37739520 / 11, 1 / 4 * 3840 / 7
_VALUES, _MORE_FOR_BIAS = 23, 2
_NARROW_VALUES = 6  # in place of 23, which on a coarse score reach far from the cutoff
_BINOMIAL_ROWS, _BINOMIAL_WINDOWS = 20, 10
_BARS, _LOPSIDED, _NEAREST = 20, 4, 5
_RUN, _FAR = 1 << 14, 64  # values at a time; and the farthest, among which are any outliers
_WIDEST = 1e15  # times the range of x, beyond which every row has the same weight anyway
_EDGE = 1 + 1e-9  # rounding must not drop a value on a window's edge


class Scores(NamedTuple):
    """Independent units' distances from the cutoff, whose sign gives the side also of a zero."""

    z: np.ndarray
    weights: np.ndarray | None = None


class _Values(NamedTuple):
    """Rising distinct values, with how many units each holds."""

    u: np.ndarray
    units: np.ndarray  # whole units, which the binomial tests count
    mass: np.ndarray  # their weight, in units of a total that is the effective sample size
    squares: np.ndarray  # their squared weight, which has the same total


class _Side(NamedTuple):
    """The distinct values on one side, from the cutoff outward."""

    distance: np.ndarray
    units: np.ndarray
    rows: np.ndarray  # the mass
    squares: np.ndarray
    share: np.ndarray  # the empirical distribution function
    sign: int
    n: float  # on both sides

    def kth(self, k: int) -> float:
        return self.distance[:k][-1]

    def within(self, width: Any, weighted: bool = False) -> np.ndarray:
        ends = np.searchsorted(self.distance, width * _EDGE, "right")
        counts = self.rows if weighted else self.units
        return np.reshape([counts[:end].sum() for end in ends.flat], ends.shape)[()]

    def fit(self, h: float, order: int) -> "_SideFit":
        """The kernel-weighted polynomial at bandwidth `h`."""
        size = int(np.searchsorted(self.distance, h, "right"))
        if np.count_nonzero(self.distance[: min(size, order + 1)] / h * _EDGE < 1) <= order:
            raise EstimationError(
                f"The density test needs {order + 2} distinct values of x on each side, within "
                "its bandwidth. Compare the counts at the values next to the cutoff instead."
            )

        def design(run: Any) -> tuple[np.ndarray, np.ndarray]:
            u = self.distance[run] / h
            return monomials(self.sign * u, order + 1), (1 - u) * self.rows[run]

        # In a basis that is orthonormal on some values, the normal equations of all lose nothing.
        powers, weight = design(np.r_[0 : size : 1 + size // _RUN, max(size - _FAR, 0) : size])
        basis = np.linalg.inv(np.linalg.qr((powers * np.sqrt(weight)).T, "r")).T

        def sums(run: slice) -> np.ndarray:
            powers, weight = design(run)
            terms = basis @ powers
            return (terms * weight) @ np.vstack([terms, self.share[run]]).T

        total = over_stretches(sums, size)
        solved = basis.T @ np.linalg.solve(total[:, :-1], np.column_stack([basis, total[:, -1]]))
        return _SideFit(self, h, size, solved[:, -1] / h ** np.arange(order + 1), solved[1, :-1])


class _SideFit(NamedTuple):
    side: _Side
    h: float
    size: int  # the values within h
    coefficients: np.ndarray
    slope: np.ndarray  # the polynomial that weighs values for the slope

    def variance(self) -> float:
        """The jackknife variance of the slope."""
        side, total, above = self.side, 0.0, 0.0
        for start in range(0, self.size, _RUN)[:: -side.sign]:
            run = slice(start, min(start + _RUN, self.size))
            u, count, squares = (
                v[run][:: -side.sign] for v in (side.distance, side.rows, side.squares)
            )
            slope = horner(self.slope, side.sign * u / self.h) * (1 - u / self.h) / self.h
            at_or_above = above + np.cumsum(slope * count)
            total += np.sum(squares * (at_or_above - slope * squares / count) ** 2)
            above = at_or_above[-1]
        return total / (side.n - 1) ** 2


def independent_scores(
    z: np.ndarray, weights: np.ndarray | None, cluster: np.ndarray | None
) -> Scores:
    """Return the scores of rows with weight. One that repeats within a cluster counts once.

    Of two ways of clustering, it takes the one that leaves fewer.
    """
    used = ~np.isnan(z) if weights is None else ~np.isnan(z) & (weights > 0)
    if not used.all():
        z, weights, cluster = tree_map(lambda column: column[used], (z, weights, cluster))
    if cluster is None:
        return Scores(z, weights)
    values = np.unique(z, return_inverse=True)[1] * (int(cluster.max()) + 1)
    ways = [np.unique(values + way, True, True) for way in each_way(cluster)[:2]]
    _, first, unit = min(ways, key=lambda way: len(way[0]))
    return Scores(
        z[first], None if weights is None else np.bincount(unit, weights) / np.bincount(unit)
    )


def density_test(scores: Scores, label: str, h: Pair | None = None) -> DensityTest:
    """Test for a jump at zero."""
    z = scores.z
    if (hair := at_cutoff(z)).any():
        z = np.where(hair, np.copysign(0.0, z), z)
    if np.signbit(z).all() or not np.signbit(z).any():
        raise EstimationError("One side of the cutoff has no rows with a positive weight.")
    # The test is defined with rows at the cutoff on the right, so it mirrors the other case.
    way = -1 if np.signbit(z[z == 0]).any() else 1
    # A power of two keeps ties, and powers in range.
    unit = 2.0 ** np.frexp(max(z.max(), -z.min()))[1]
    values, weighting = _tabulate(z / (way * unit), scores.weights)
    sides = _split(values)
    widths = _bandwidths(values, sides, _VALUES) if h is None else np.array(h)[::way] / unit
    widths = np.minimum(widths, _WIDEST)
    density, variance = _densities(sides, widths)[:, ::way]
    statistic, narrow, levelled = _statistic(density, variance), None, None
    shown, reach = np.array([density, variance]), 2 * widths.max()
    if h is None and len(values.u) <= (1 - MASS_POINT_SHARE) * values.units.sum():
        closer = _bandwidths(values, sides, _NARROW_VALUES)
        if np.any(closer < widths):
            shown, reach = _densities(sides, closer)[:, ::way], 2 * closer.max()
            narrow = _pvalue(_statistic(*shown))
    places, usual, pile = find_heaps(values.units, len(sides[0].distance))
    heaps = pd.DataFrame(
        {"x": way * unit * values.u[places], "ratio": values.units[places] / usual}
    )
    even = sides
    if np.any((-widths[0] <= values.u[places]) & (values.u[places] <= widths[1])):
        share = np.ones(len(values.u))
        share[places] = 1 / heaps.ratio
        even = _split(_Values(values.u, *(share * column for column in values[1:])))
        levelled = _pvalue(_statistic(*_densities(even, widths)))
    sides, widths = sides[::way], widths[::way]
    binomial = _binomial(sides, widths, unit)
    return DensityTest(
        statistic=statistic,
        pvalue=_pvalue(statistic),
        narrow_pvalue=narrow,
        h=widths * unit,
        density=density / unit,
        std_error=np.sqrt(variance) / unit,
        n_effective=np.array([side.within(w) for side, w in zip(sides, widths, strict=True)]),
        n=int(values.units.sum()),
        n_at_cutoff=int(values.units[values.u == 0].sum()),
        binomial=binomial,
        histogram=_histogram(sides, reach, unit),
        x_label=label,
        lopsided=all(
            _lopsided(own, binomial.iloc[0], widths, unit) for own in (sides, even[::way])
        ),
        heaps=heaps.sort_values("x", ignore_index=True),
        levelled_pvalue=levelled,
        pile=way * pile,
        weighting=weighting,
        nearest=_nearest(sides, unit),
        _shown=(shown[0] / unit, np.sqrt(shown[1]) / unit),
    )


def masses(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct scores, and how many independent units each is worth."""
    values, _ = _tabulate(scores.z + 0.0, scores.weights)
    return values.u, np.array(values.mass, float)


def _tabulate(u: np.ndarray, weights: np.ndarray | None) -> tuple[_Values, str | None]:
    if weights is None or np.ptp(weights) == 0:
        u.sort()
        values, count = u, np.broadcast_to(1, len(u))
        if (u[1:] == u[:-1]).any():
            values, count = np.unique(u, return_counts=True)
        return _Values(values, count, count, count), None
    values, place, count = np.unique(u, return_inverse=True, return_counts=True)
    if _are_counts(values, count, weights):
        count = np.bincount(place, weights).astype(np.int64)
        # Counts that scatter more than chance would make them carry less evidence.
        steps = np.abs(np.diff(count, 2)) / np.sqrt(6 * count[1:-1])
        mass = count / max((np.median(steps) / scipy.special.ndtri(0.75)) ** 2, 1)
        return _Values(values, count, mass, mass), "counts"
    weights = weights / weights.max()
    weights = weights * weights.sum() / (weights @ weights)
    return _Values(values, count, *(np.bincount(place, weights**j) for j in (1, 2))), "sampling"


def _are_counts(values: np.ndarray, count: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the rows are cells: evenly spaced, as many at each value, with whole weights."""
    if len(values) < 3 or np.any(weights % 1) or weights.sum() > 2**31:
        return False
    gaps = np.diff(values)
    even = np.isclose(gaps, np.median(gaps), rtol=1e-3).mean(), np.mean(count == np.median(count))
    return bool(min(even) >= 0.8)


def _split(values: _Values) -> list[_Side]:
    n, split = values.mass.sum(), np.searchsorted(values.u, 0)
    share = np.cumsum(values.mass, dtype=float)
    share -= 1
    share /= max(n - 1, 1)
    return [
        _Side(
            np.abs(values.u[i]) if sign < 0 else values.u[i],
            values.units[i],
            values.mass[i],
            values.squares[i],
            share[i],
            sign,
            n,
        )
        for i, sign in ((slice(split - 1, None, -1), -1), (slice(split, None), 1))
    ]


def _pvalue(statistic: float) -> float:
    return float(2 * scipy.special.ndtr(-abs(statistic)))


def _densities(sides: list[_Side], widths: np.ndarray) -> np.ndarray:
    """Each side's density at the cutoff, and its variance."""
    fits = [side.fit(width, 3) for side, width in zip(sides, widths, strict=True)]
    return np.array([(fit.coefficients[1], fit.variance()) for fit in fits]).T


def _statistic(density: np.ndarray, variance: np.ndarray) -> float:
    return float((density[1] - density[0]) / np.sqrt(variance.sum()))


def _bandwidths(values: _Values, sides: list[_Side], least: int) -> np.ndarray:
    """The (left, right) bandwidths: each the median of its own, the sum's and the difference's."""
    n, u, mass = sides[0].n, values.u, values.mass
    mean = over_stretches(lambda run: np.sum(mass[run] * u[run]), len(u)) / n
    squares = over_stretches(lambda run: np.sum(mass[run] * (u[run] - mean) ** 2), len(u))
    spread = np.sqrt(squares / max(n - 1, 1))
    t, reach = mean / spread, max(side.distance[-1] for side in sides)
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
        bias = [-3 / 7 * side.fit(b, 4).coefficients[3] for side in sides]
        variance = [n * a * side.fit(a, 2).variance() for side in sides]
        both = [limited(optimal(sum(variance), bias[1] + k * bias[0]), least) for k in (1, -1)]
        own = [
            max(side.kth(least), min(optimal(v, c), side.distance[-1]))
            for side, v, c in zip(sides, variance, bias, strict=True)
        ]
    return np.array([np.median([width, *both]) for width in own])


def _binomial(sides: list[_Side], h: np.ndarray, unit: float) -> pd.DataFrame:
    """Exact tests that a row near the cutoff is as likely on either side."""
    first = max(
        side.kth(int(np.searchsorted(np.cumsum(side.units[:_BINOMIAL_ROWS]), _BINOMIAL_ROWS)) + 1)
        for side in sides
    )
    widths = np.full((1, 2), first)
    if first < h.min():
        widths = np.linspace(first, np.minimum(10 * first, h), _BINOMIAL_WINDOWS)
    left, right = (side.within(width) for side, width in zip(sides, widths.T, strict=True))
    return pd.DataFrame(
        {
            "width_left": widths[:, 0] * unit,
            "width_right": widths[:, 1] * unit,
            "n_left": left,
            "n_right": right,
            "pvalue": np.minimum(
                2 * scipy.special.bdtr(np.minimum(left, right), left + right, 0.5), 1
            ),
        }
    )


def _nearest(sides: list[_Side], unit: float) -> pd.DataFrame | None:
    """The counts at equally many values on each side, if so few fill a binomial window."""
    count = min(_NEAREST, *(len(side.units) for side in sides))
    if any(side.units[:count].sum() < _BINOMIAL_ROWS for side in sides):
        return None
    left, right = ((side.distance[:count] * unit, side.units[:count]) for side in sides)
    return pd.DataFrame({"x": [*-left[0][::-1], *right[0]], "n": [*left[1][::-1], *right[1]]})


def _lopsided(sides: list[_Side], first: pd.Series, h: np.ndarray, unit: float) -> bool:
    for weighted in (False, True):
        width = first.width_left / unit
        (few, _), (many, extra) = sorted(
            (side.within(width, weighted), side.within(np.float64(0), weighted)) for side in sides
        )
        # A window that takes in most of a thin tail is lopsided with no sorting.
        tail = min(side.within(own, weighted) for side, own in zip(sides, h, strict=True))
        if not (many - extra >= _LOPSIDED * few and 2 * few <= tail):
            return False
    return True


def _histogram(sides: list[_Side], reach: float, unit: float) -> pd.DataFrame:
    """Bars that meet at the cutoff. On a discrete score each holds equally many of its values."""

    def usual(side: _Side) -> np.ndarray:  # a few strays do not make a coarse score fine
        units = side.units[:200]
        return side.distance[:200][
            units >= min(units @ units / units.sum() / 10, np.sort(units)[-4])
        ]

    gap = np.median(np.concatenate([np.diff(usual(side)) for side in sides]))
    width = gap * np.ceil(reach / _BARS / gap)
    bars = []
    for sign, side in zip((-1, 1), sides, strict=True):
        start = usual(side)[0] - gap / 2 if gap > reach / 200 else 0.0
        count = int(np.ceil((min(reach, side.distance[-1]) - start) / width))
        edges = start + width * np.arange(max(count, 1) + 1)
        ends = np.r_[
            0,
            side.distance.searchsorted(edges[1:-1]),
            side.distance.searchsorted(edges[-1], "right"),
        ]
        rows = np.array([side.rows[low:high].sum() for low, high in pairwise(ends)])
        low, high = np.sort([sign * edges[:-1], sign * edges[1:]], axis=0) * unit
        bars.append(
            pd.DataFrame({"low": low, "high": high, "density": rows / side.n / width / unit})
        )
    return pd.concat(bars).sort_values("low", ignore_index=True)

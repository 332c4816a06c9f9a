"""Binned means, with Calonico, Cattaneo and Titiunik's rules for the number of bins."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.polynomial import Polynomial

from rdted_jax.core.arrays import tree_map
from rdted_jax.core.bandwidth.pilot import MASS_POINT_SHARE
from rdted_jax.core.scores import multiway_covariance
from rdted_jax.diagnostics.bins import Bins
from rdted_jax.engine.runner import NUMPY
from rdted_jax.inputs.clusters import each_way
from rdted_jax.inputs.labels import Labels
from rdted_jax.options import MAX_GRID

_CURVE_POINTS = 100


class Side(NamedTuple):
    """The rows on one side, in rising order of x from the cutoff."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    cluster: np.ndarray | None

    @property
    def ends(self) -> tuple[float, float]:
        """The side's stretch of x, which reaches the cutoff."""
        return min(self.x[0], 0.0), max(self.x[-1], 0.0)

    def quartic(self, values: np.ndarray, weighted: bool = False) -> Polynomial:
        """Fit `values` on x, at a lower order where x has too few values."""
        root = np.sqrt(self.weight) if weighted else None
        order = min(4, int(np.count_nonzero(np.diff(self.x))))
        return (
            Polynomial.fit(self.x, values, order, full=True, w=root)[0]
            if order
            else Polynomial([np.average(values, weights=self.weight if weighted else None)])
        )


def split_sides(
    z: np.ndarray, y: np.ndarray, weight: np.ndarray, cluster: np.ndarray | None
) -> list[Side]:
    """Return each side's rows of positive weight. The sign of a zero gives its side."""
    order = np.flatnonzero(weight > 0)
    order = order[np.argsort(z[order], kind="stable")]
    left = np.signbit(z[order])
    return [
        Side(z[rows], y[rows], weight[rows], None if cluster is None else cluster[rows])
        for rows in (order[left], order[~left])
    ]


def binned_means(
    sides: list[Side], select: str, counts: tuple[int, int] | None, alpha: float, labels: Labels
) -> Bins:
    """Bin both sides, into given `counts` or those of the selector."""
    used, chosen = select_counts(sides, select) if counts is None else ("given", counts)
    grids = [np.linspace(*side.ends, _CURVE_POINTS) for side in sides]
    curves = [
        [grid, side.quartic(side.y, True)(grid)] for side, grid in zip(sides, grids, strict=True)
    ]
    table = bin_table(sides, chosen, select.startswith("qs"), alpha)
    return Bins(np.array(chosen), used, alpha, np.array(curves), labels, table)


def select_counts(sides: list[Side], select: str) -> tuple[str, tuple[int, int]]:
    """Return the selector that suits the ties in x, and its number of bins on each side."""
    n = sum(len(side.x) for side in sides)
    repeated = max(1 - (1 + np.count_nonzero(np.diff(side.x))) / len(side.x) for side in sides)
    if repeated >= MASS_POINT_SHARE and not select.endswith("pr"):
        select += "pr"
    left, right = (_count(side, select, n) for side in sides)
    return select, (left, right)


def bin_table(
    sides: list[Side], counts: tuple[int, int], quantile: bool, alpha: float
) -> pd.DataFrame:
    """Return a row per bin that has rows. A bin holds its left edge; a side's last, both."""
    tables: list[pd.DataFrame] = []
    places, filled = [], 0
    for name, side, count in zip(("left", "right"), sides, counts, strict=True):
        fractions = np.linspace(0, 1, count + 1)
        edges = np.quantile(side.x, fractions) if quantile else np.linspace(*side.ends, count + 1)
        # Rounding must not move a value on an edge to the bin before.
        nudged = side.x + 1e-12 * np.abs(edges).max()
        slot = np.minimum(np.searchsorted(edges, nudged, "right") - 1, count - 1)
        slots, start, rows = np.unique(slot, return_index=True, return_counts=True)
        weight = np.add.reduceat(side.weight, start)
        x, y = (np.add.reduceat(side.weight * v, start) / weight for v in (side.x, side.y))
        columns = {"side": name, "low": edges[slots], "high": edges[slots + 1], "x": x, "y": y}
        places.append(filled + np.arange(len(rows)).repeat(rows))
        filled += len(rows)
        tables.append(pd.DataFrame(columns | {"n": rows, "weight": weight}))
    both = tree_map(lambda *parts: np.concatenate(parts), *sides)
    table = pd.concat(tables, ignore_index=True)
    return with_intervals(table, np.hstack(places), both.y, both.weight, both.cluster, alpha)


def _count(side: Side, select: str, n: int) -> int:
    x, rows, length = side.x, len(side.x), side.ends[1] - side.ends[0]
    if x[0] == x[-1] or np.ptp(side.y) == 0:
        return 1
    y = side.y - side.y.mean()
    mean, spread = side.quartic(y), y.var(ddof=1)
    gap, middle = np.diff(x), (x[1:] + x[:-1]) / 2

    def noise(at: np.ndarray) -> np.ndarray:
        # Not centred: the fit of y² changes with the level of y, and rdplot's counts follow it.
        fitted = side.quartic(side.y**2)(at) - (mean(at) + side.y.mean()) ** 2
        return np.where(fitted < 0, spread, fitted)

    if select.startswith("es"):
        bias = length**2 / (12 * n) * np.sum(mean.deriv()(x) ** 2)
        variance = gap @ (noise(middle) if "pr" in select else _squared_steps(x, y) / 2) / length
    else:
        bias = rows**2 / (24 * n) * np.sum((gap * mean.deriv()(middle)) ** 2)
        variance = (noise(x) if "pr" in select else _squared_steps(x, y) / 2).sum() / rows
    with np.errstate(divide="ignore", invalid="ignore"):
        count = (
            spread / variance * n / np.log(n) ** 2
            if "mv" in select
            else np.cbrt(2 * bias * n / variance)
        )
    return int(np.clip(np.ceil(np.nan_to_num(count)), 1, MAX_GRID))


def _squared_steps(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The squared change in y from each row to the next, averaged over the orders of tied rows."""
    group = np.append(0, np.cumsum(np.diff(x) > 0))
    size = np.bincount(group)
    mean = np.bincount(group, y) / size
    spread = np.bincount(group, (y - mean[group]) ** 2) / size
    before, after = group[:-1], group[1:]
    inside = 2 * spread[before] * size[before] / np.maximum(size[before] - 1, 1)
    across = (mean[after] - mean[before]) ** 2 + spread[before] + spread[after]
    return np.where(before == after, inside, across)


def with_intervals(
    table: pd.DataFrame, place: np.ndarray, y: Any, weight: Any, cluster: Any, alpha: float
) -> pd.DataFrame:
    """Add `std_error`, `lower` and `upper` to a table of bins. `place` is each row's bin.

    A cluster's rows in a bin are one unit. A bin that shows no spread of its own, such as one with
    a single unit, borrows that of the others.
    """
    mean, total = table.y.to_numpy(), table.weight.to_numpy()
    share = weight / total[place]
    score = share * (y - mean[place])
    ways = np.array([_by_unit(place, score, share, way) for way in each_way(cluster) or [None]])
    units, effective = ways[:, :2].min(axis=0)
    squares = NUMPY(multiway_covariance, ways[:, 2, :, None, None])[:, 0, 0]
    spare = np.maximum(units - 1, 1)
    variance = squares * units / spare
    flat = (units == 1) | (squares <= (1e-14 * mean) ** 2)

    dof = spare.astype(float)
    for side in (table.side == "left", table.side == "right"):
        lenders = ~flat & side if (~flat & side).any() else ~flat
        needy = flat & side.to_numpy()
        variance[needy] = np.nan
        if lenders.any():
            pooled = np.average((variance * effective)[lenders], weights=spare[lenders])
            variance[needy], dof[needy] = pooled / effective[needy], spare[lenders].sum()
    error = np.sqrt(variance)
    margin = -scipy.special.stdtrit(dof, alpha / 2) * error
    lower, upper = mean - margin, mean + margin

    if np.all((y == 0) | (y == 1)):
        # Clopper and Pearson's, at Korn and Graubard's effective number of rows.
        mean = np.clip(mean, 0, 1)
        quantiles = scipy.special.stdtrit([np.maximum(table.n - 1, 1), spare], alpha / 2)
        rows = mean * (1 - mean) / np.where(flat, 1, squares) * (quantiles[0] / quantiles[1]) ** 2
        rows = np.where(flat, effective, np.clip(rows, 1, 1 / np.bincount(place, share**2)))
        ones, zeros = rows * mean, rows * (1 - mean)
        lower = np.where(ones > 0, scipy.special.betaincinv(ones, zeros + 1, alpha / 2), 0)
        upper = np.where(zeros > 0, scipy.special.betaincinv(ones + 1, zeros, 1 - alpha / 2), 1)
    return table.assign(std_error=error, lower=lower, upper=upper)


def _by_unit(place: np.ndarray, score: np.ndarray, share: np.ndarray, cluster: Any) -> list:
    """Each bin's units, their effective number, and their summed squared scores."""
    if cluster is not None:
        keys, unit = np.unique(place * (int(cluster.max()) + 1) + cluster, return_inverse=True)
        score, share = np.bincount(unit, score), np.bincount(unit, share)
        place = keys // (int(cluster.max()) + 1)
    return [np.bincount(place), 1 / np.bincount(place, share**2), np.bincount(place, score**2)]

"""What a fit's residuals show: rows that are not independent, or a few that carry the variance."""

from typing import NamedTuple

import numpy as np

from rdted_jax.analysis.fitting import fitted_values
from rdted_jax.errors import Concern
from rdted_jax.results.fit import FitRecord

# Dependence must be both unmistakable and large enough to matter.
_CLEAR_Z, _LEAST_INFLATION = 4.0, 1.2
# So few rows in effect, with tails so far beyond the normal's 3.
_FEW_CARRIERS, _HEAVY_KURTOSIS = 15, 20


class _Rows(NamedTuple):
    """The rows within max(h, b), in the layout's order."""

    z: np.ndarray
    residual: np.ndarray
    cluster: np.ndarray | None
    near: np.ndarray  # which are within h


def residual_concerns(fit: FitRecord) -> list[Concern]:
    """Return `few_events` and `dependent_rows`, where they are due."""
    rows = _residuals(fit)
    return _few_events(rows, fit) + _dependence(rows, fit)


def _residuals(fit: FitRecord) -> _Rows:
    dataset, residuals = fit.dataset, fitted_values(fit).residuals
    z, weights, side = dataset.data.x, dataset.weights(), dataset.right.astype(int)
    used = (weights > 0) & (np.abs(z) <= np.maximum(fit.h, fit.b)[side])
    residual = residuals[0, used]
    if fit.jumps is not None:
        residual = residual - fit.estimate[0] * residuals[1, used]
    residual = residual * np.sqrt(weights[used] / weights.max())
    cluster = None if dataset.data.cluster is None else dataset.data.cluster[used]
    near = np.abs(z[used]) <= fit.h[side[used]]
    return _Rows(z[used], residual / (np.abs(residual).max() or 1), cluster, near)


def _few_events(rows: _Rows, fit: FitRecord) -> list[Concern]:
    # With no event at all within h, those within b carry the robust variance.
    for residual in (rows.residual[rows.near], rows.residual):
        carriers = np.sum(residual**2) ** 2 / (np.sum(residual**4) or 1)
        if carriers < min(_FEW_CARRIERS, len(residual) / _HEAVY_KURTOSIS):
            message = (
                f"About {max(carriers, 1):.0f} of the {len(residual):,} rows near the cutoff carry "
                f"the variance of {fit.labels.y}, as with a rare or near-certain outcome or with "
                "outliers. The intervals may cover far too little. Widen h or pool data to take in "
                "more events; check any outliers."
            )
            return [Concern("few_events", message)]
    return []


def _dependence(rows: _Rows, fit: FitRecord) -> list[Concern]:
    tied, adjacent = _pair_products(rows)
    total = np.sum(rows.residual**2)
    if 2 * (tied[0] + adjacent[0]) <= (_LEAST_INFLATION - 1) * total:
        return []
    clear = [
        products > _CLEAR_Z * np.sqrt(max(squares, 0)) for products, squares in (tied, adjacent)
    ]
    if not any(clear):
        return []
    x, cluster = fit.labels.x, fit.labels.cluster
    which = (
        f"share a value of {x}, as in a panel,"
        if clear[0]
        else f"are next in {x}, as in a time series,"
    )
    unit = "the unit that they have in common" if clear[0] else f"long stretches of {x}"
    remedy = f"Cluster by {unit}, with small_sample"
    if cluster is not None:
        remedy = f"Clustering by {cluster} does not cover it: cluster at a coarser level"
    message = (
        f"Rows that {which} have clearly correlated residuals, so the intervals, the honest ones "
        f"too, are too short. {remedy}."
    )
    return [Concern("dependent_rows", message)]


def _pair_products(rows: _Rows) -> tuple[np.ndarray, np.ndarray]:
    """Sums of residual products, and of their squares, over pairs that no cluster joins.

    The first are over rows that share an x, and the second over rows at consecutive values.
    """
    value = np.append(0, np.cumsum(rows.z[1:] != rows.z[:-1]))
    value = value + ~np.signbit(rows.z)  # a gap, so that the sides' far ends are no neighbours
    unit = np.arange(len(value)) if rows.cluster is None else rows.cluster.astype(np.int64)
    stride = value[-1] + 2
    cells, cell = np.unique(unit * stride + value, return_inverse=True)
    sums = np.bincount(cell, rows.residual)
    tied, adjacent = [], []
    for power in (sums, sums**2):
        totals = np.bincount(cells % stride, power)
        tied.append((totals @ totals - power @ power) / 2)
        joined = np.diff(cells) == 1  # one cluster at consecutive values
        adjacent.append(totals[1:] @ totals[:-1] - power[1:][joined] @ power[:-1][joined])
    return np.array(tied), np.array(adjacent)

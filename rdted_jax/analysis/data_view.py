"""The binned means and the local fits that the figure of a fit shows."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from rdted_jax.results.findings import SideView
from rdted_jax.results.fit import FitRecord

_SHOWN = 2.0  # bandwidths on each side of the cutoff
_BINS = 20


def view_data(fit: FitRecord) -> list[SideView]:
    """Return the left and the right side."""
    dataset, views = fit.dataset, []
    z, y, weights = dataset.data.x, dataset.data.y, dataset.weights()
    right, level = dataset.right, _covariate_level(fit)
    for side, sign in enumerate((-1, 1)):
        rows = (right == side) & (weights > 0) & (np.abs(z) <= _SHOWN * fit.h[side])
        distance, weight = np.abs(z[rows]), weights[rows]
        values, bins = np.unique(distance, return_inverse=True)
        if len(values) > 2 * _BINS:
            count = int(np.clip(len(distance) // 10, 5, _BINS))
            bins = np.minimum(distance / values[-1] * count, count - 1).astype(int)
        mass = np.bincount(bins, weight)
        means = [
            np.bincount(bins, weight * v)[mass > 0] / mass[mass > 0] for v in (z[rows], y[rows])
        ]
        grid = sign * np.linspace(0, min(fit.h[side], values[-1]), 60)
        curve = polyval(grid, fit.polynomials[side]) + level
        views.append(SideView(np.array(means), np.array([grid, curve])))
    return views


def _covariate_level(fit: FitRecord) -> float:
    """What adjustment took out of y on average; adding it back puts the fits among the means."""
    if not fit.labels.covariates:
        return 0.0
    dataset = fit.dataset
    z, weights = dataset.data.x, dataset.weights()
    side = dataset.right.astype(int)
    rows = (weights > 0) & (np.abs(z) <= fit.h[side])
    fitted = polyval(z[rows], fit.polynomials[side[rows]].T, tensor=False)
    return float(np.average(dataset.data.y[rows] - fitted, weights=weights[rows]))

"""A second step in the outcome near the cutoff, as where another rule starts.

Each side's rows are binned, and a step is tried between any two bins beside a polynomial. The noise
is that of the bins' means, so that rows which share a shock count as one.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.fitting import fitted_values

_BINS, _FEWEST_BINS = 128, 14
_ORDER, _HIGHER_ORDER = 3, 7  # a smooth curve's apparent step shrinks from one to the other
_SEEN = 2.0  # times the fit's reach, so that a step near its end has rows beyond it
_BY_CHANCE = 1e-3  # on each side, for the half of the places that lie within reach
_KEPT = 0.7  # of its size, at the higher order


class Step(NamedTuple):
    """A step in the mean, going away from the cutoff."""

    place: float  # the x of the first row beyond it, from the cutoff
    size: float


def find_step(fit: BaseFit) -> Step | None:
    """Return the nearest clear step among the rows that the fit uses."""
    dataset, reach = fit.dataset, np.maximum(fit.h, fit.b)
    data, adjusted = dataset.data, bool(fit.labels.covariates or fit.labels.fixed_effects)
    rows = np.asarray(fitted_values(fit, True).rows) if adjusted else [data.y, data.treatment]
    near = np.flatnonzero(dataset.within(_SEEN * reach))
    # A step in the treatment that has the usual effect does no harm.
    y = rows[0][near] - (fit.estimate[0] * rows[1][near] if fit.labels.treatment else 0)
    near, y = near[~np.isnan(y)], y[~np.isnan(y)]
    z, weight = data.x[near], None if data.weights is None else data.weights[near]
    count, found = np.count_nonzero(np.signbit(z)), []
    # In the layout, the left side runs outward and then the right side inward.
    for sign, run, end in ((-1, slice(count), reach[0]), (1, slice(None, count - 1, -1), reach[1])):
        own = np.ones(len(y[run])) if weight is None else weight[run]
        if step := _on_one_side(np.abs(z[run]), y[run], own, end):
            found.append(step._replace(place=sign * step.place))
    return min(found, key=lambda step: abs(step.place), default=None)


def _on_one_side(
    distance: np.ndarray, y: np.ndarray, weight: np.ndarray, end: float
) -> Step | None:
    if len(distance) < 2 * _FEWEST_BINS:
        return None
    every = max(len(distance) // _BINS, 2)
    starts = np.unique(distance.searchsorted(distance[: 1 - every : every]))
    if len(starts) < _FEWEST_BINS or not (spread := np.ptp(y)):
        return None
    y, weight, u = (y - y[0]) / spread, weight / weight.max(), 2 * distance / distance[-1] - 1
    total, squares, at, mean = (
        np.add.reduceat(v, starts) for v in (weight, weight**2, weight * u, weight * y)
    )
    root = total / np.sqrt(squares)
    basis = np.linalg.qr(legendre.legvander(at / total, _HIGHER_ORDER) * root[:, None])[0]
    tried = np.arange(2, len(starts) - 1)
    steps, mean = (np.arange(len(starts)) >= tried[:, None]) * root, root * mean / total
    sizes, t = _beside(basis[:, : _ORDER + 1], steps, mean)
    j = int(np.argmax(t))
    if len(tried) * scipy.special.stdtr(len(starts) - _ORDER - 2, -t[j]) > _BY_CHANCE:
        return None
    if not _KEPT < _beside(basis, steps[j, None], mean)[0][0] / sizes[j] < 1 / _KEPT:
        return None
    # Between rows, it lies where the sum of what the curve and half the step leave is extreme.
    curve = legendre.legfit(at / total, (mean - sizes[j] * steps[j]) / root, _ORDER, w=root)
    run = slice(starts[tried[j] - 1], starts[tried[j] + 1])
    left = np.cumsum(weight[run] * (y[run] - legendre.legval(u[run], curve) - sizes[j] / 2))
    between = np.flatnonzero(np.diff(distance[run]))
    first = run.start + 1 + between[np.argmin(np.sign(sizes[j]) * left[between])]
    return Step(float(distance[first]), float(sizes[j] * spread)) if distance[first] < end else None


def _beside(
    basis: np.ndarray, steps: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each step's size beside an orthonormal basis, and how many standard errors that is."""
    steps, mean = steps - steps @ basis @ basis.T, mean - basis @ (mean @ basis)
    norms = np.sum(steps**2, axis=1)
    sizes = steps @ mean / norms
    squares = (mean - sizes[:, None] * steps) ** 2
    # The larger of the variances under even and uneven noise; and rounding is noise too.
    noise = np.maximum(squares.mean(axis=1), np.sum(steps**2 * squares, axis=1) / norms) + 1e-18
    return sizes, np.abs(sizes) * np.sqrt(norms / noise * (1 - (basis.shape[1] + 1) / len(mean)))

"""The paper's estimator with dense matrices: triangular kernel, cutoff 0, treated above."""

from typing import NamedTuple

import numpy as np


class Jumps(NamedTuple):
    conventional: np.ndarray  # (τ̂, τ̂′), for each column of Y
    corrected: np.ndarray  # (τ̃, τ̃′)
    cov: np.ndarray  # Ω̂_h
    weights: np.ndarray  # of each row, in the corrected jumps


def estimate(x, Y, h, b, p=1, count=2, neighbors=3):
    """Return right less left in the first `count` coefficients, for Y of shape (rows, columns)."""
    conventional = corrected = cov = 0
    weights = np.zeros((count, len(x)))
    for sign, side in ((-1, x < 0), (+1, x >= 0)):
        rows = side & (np.abs(x) < max(h, b))
        A, A_bc = (one[:count] for one in corrected_weights(x[rows], h, b, p))
        conventional += sign * (A @ Y[rows]).ravel()
        corrected += sign * (A_bc @ Y[rows]).ravel()
        # The sandwich: each row's score is its weight times its residual.
        residuals = neighbor_residuals(x[rows], Y[rows], neighbors)
        scores = (A_bc[:, None] * residuals.T).reshape(-1, rows.sum())
        cov += scores @ scores.T
        weights[:, rows] = sign * A_bc
    return Jumps(conventional, corrected, cov, weights)


def least_squares(x, bandwidth, order):
    """(RᵀWR)⁻¹RᵀW, whose row j times Y is the coefficient of xʲ on one side."""
    R = np.vander(x / bandwidth, order + 1, increasing=True)
    root_W = np.sqrt(np.maximum(1 - np.abs(x) / bandwidth, 0))
    return np.linalg.pinv(R * root_W[:, None]) * root_W / bandwidth ** np.arange(order + 1)[:, None]


def corrected_weights(x, h, b, p):
    """The weights of the order-p fit at h, and the same less its estimated bias."""
    A = least_squares(x, h, p)
    bias = A @ x ** (p + 1)  # what the fit makes of the first power that it lacks
    curvature = least_squares(x, b, p + 1)[p + 1]  # the weights of that power's coefficient
    return A, A - np.outer(bias, curvature)


def neighbor_residuals(x, Y, neighbors=3):
    """Each row less the mean of its nearest others, taking tied rows together."""
    values, residuals = np.unique(x), np.zeros_like(Y)
    for i in range(len(x)):
        low = high = np.searchsorted(values, x[i])
        while np.sum((values[low] <= x) & (x <= values[high])) - 1 < min(neighbors, len(x) - 1):
            below = x[i] - values[low - 1] if low > 0 else np.inf
            above = values[high + 1] - x[i] if high + 1 < len(values) else np.inf
            equal = abs(below - above) <= 2.0**-26 * max(below, above) < np.inf
            low, high = low - (equal or below < above), high + (equal or above < below)
        others = (values[low] <= x) & (x <= values[high]) & (np.arange(len(x)) != i)
        residuals[i] = np.sqrt(others.sum() / (others.sum() + 1)) * (Y[i] - Y[others].mean(axis=0))
    return residuals

"""The estimator written plainly, with dense matrices and loops. Triangular kernel, cutoff 0."""

import numpy as np


def weights(z, bandwidth, order):
    """Rows of (RᵀKR)⁻¹RᵀK."""
    root = np.sqrt(np.maximum(1 - np.abs(z) / bandwidth, 0))
    scaled = np.linalg.pinv(np.vander(z / bandwidth, order + 1, increasing=True) * root[:, None])
    return scaled * root / bandwidth ** np.arange(order + 1)[:, None]


def corrected_weights(z, h, b, p):
    plain = weights(z, h, p)
    return plain, plain - np.outer(plain @ z ** (p + 1), weights(z, b, p + 1)[p + 1])


def neighbor_residuals(z, y, neighbors=3):
    values, residuals = np.unique(z), np.zeros_like(y)
    for i in range(len(z)):
        low = high = np.searchsorted(values, z[i])
        while np.sum((values[low] <= z) & (z <= values[high])) - 1 < min(neighbors, len(z) - 1):
            below = z[i] - values[low - 1] if low > 0 else np.inf
            above = values[high + 1] - z[i] if high + 1 < len(values) else np.inf
            equal = abs(below - above) <= 2.0**-26 * max(below, above) < np.inf
            low, high = low - (equal or below < above), high + (equal or above < below)
        others = (values[low] <= z) & (z <= values[high]) & (np.arange(len(z)) != i)
        residuals[i] = np.sqrt(others.sum() / (others.sum() + 1)) * (y[i] - y[others].mean(axis=0))
    return residuals


def jumps(x, columns, h, b, p=1, count=2, neighbors=3):
    """Conventional and corrected jumps in coefficients, their covariance, and all weights."""
    plain = corrected = cov = 0
    everything = np.zeros((count, len(x)))
    for sign, side in ((-1, x < 0), (1, x >= 0)):
        rows = side & (np.abs(x) < max(h, b))
        a, a_bc = (part[:count] for part in corrected_weights(x[rows], h, b, p))
        plain += sign * (a @ columns[rows]).ravel()
        corrected += sign * (a_bc @ columns[rows]).ravel()
        residuals = neighbor_residuals(x[rows], columns[rows], neighbors)
        scores = (a_bc[:, None] * residuals.T).reshape(-1, rows.sum())
        cov += scores @ scores.T
        everything[:, rows] = a_bc
    return plain, corrected, cov, everything


def jacobian(function, at, step=1e-6):
    """Central differences, one column per argument."""
    columns = [(function(at + d) - function(at - d)) / (2 * step) for d in step * np.eye(len(at))]
    return np.transpose(columns)

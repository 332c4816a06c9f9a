"""Honest inference written plainly: dense weights, and Peano kernels on a fine grid."""

from math import factorial

import numpy as np

from tests.support import dense

NODES = 4000


def jump_weights(x, h, p):
    """Rows (coefficient, row) for right minus left, with the triangular kernel."""
    weights = np.zeros((p + 1, len(x)))
    for sign, side in ((-1, x < 0), (1, x >= 0)):
        weights[:, side] = sign * dense.least_squares(x[side], h, p)
    return weights


def kernels(x, h, p, reach=None):
    """Midpoints t, and G(t) times the step, with axes (side, coefficient, t)."""
    step = (reach or h) / NODES
    t = step * (np.arange(NODES) + 0.5)
    spikes = np.maximum(np.abs(x)[:, None] - t, 0) ** p / factorial(p)
    weights = jump_weights(x, h, p)
    return t, step * np.stack([(weights * side) @ spikes for side in (x < 0, x >= 0)])


def worst_direction(x, h, p, cov):
    """The v with the largest ratio of bias to standard error, and that ratio."""
    angle = np.linspace(0, np.pi, 1441)
    ways = np.linalg.solve(np.linalg.cholesky(cov).T, [np.cos(angle), np.sin(angle)]).T
    ratios = np.abs(ways @ np.hstack(kernels(x, h, p)[1][:, :2])).sum(axis=1)
    return ways[ratios.argmax()], ratios.max()


def curve(t, signs, distance, p):
    """The function that is flat at 0 and whose derivative p + 1 has these signs."""
    half = (t[1] - t[0]) / 2
    ends = [np.maximum(distance[:, None] - edge, 0) ** (p + 1) for edge in (t - half, t + half)]
    return (ends[0] - ends[1]) @ signs / factorial(p + 1)


def least_favourable(x, h, p, v):
    """The mean with |derivative p + 1| = 1 and no jump that biases vᵀθ̂ most."""
    t, g = kernels(x, h, p)
    left, right = (curve(t, np.sign(v @ side[: len(v)]), np.abs(x), p) for side in g)
    return np.where(x < 0, left, right)


def least_favourable_at(x, h, p, z):
    """The same for the fitted effect at z > 0, and the true effect there."""
    t, g = kernels(x, h, p, max(h, z))
    r = z ** np.arange(p + 1)
    signs = np.sign(r @ g[1] - (t[1] - t[0]) * np.maximum(z - t, 0) ** p / factorial(p))
    left, right = curve(t, np.sign(r @ g[0]), np.abs(x), p), curve(t, signs, np.abs(x), p)
    truth = curve(t, signs, np.array([z]), p)[0] - z ** (p + 1) / factorial(p + 1)
    return np.where(x < 0, left, right), truth

"""The figure of a fit: the data, the region and the band."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdted_jax.errors import InputError
from rdted_jax.options import choice
from rdted_jax.plots.style import BLUE, GREY, finish, new_axes, own_figure, zero_line

if TYPE_CHECKING:
    from rdted_jax.analysis.result import Fit

_SHOWN = 2.0  # bandwidths on each side of the cutoff
_BINS = 20


def plot_fit(fit: "Fit", panel: str | None, ax: Axes | None) -> Figure | Axes:
    """Implement `Fit.plot`. A result without data has no data panel."""
    panels = {
        "data": lambda ax: plot_data(fit, ax),
        "region": lambda ax: fit.region().plot(ax),
        "band": lambda ax: fit.band().plot(ax),
    }
    if panel is not None:
        return panels[choice("panel", panel, list(panels))](ax)
    if ax is not None:
        raise InputError("One ax holds one panel: name it, as in plot('band', ax=ax).")
    if not fit.has_data:
        del panels["data"]
    axes = new_axes(len(panels))
    for draw, each in zip(panels.values(), axes, strict=True):
        draw(each)
    return own_figure(axes[0])


def plot_data(fit: "Fit", ax: Axes | None) -> Axes:
    """Draw binned means near the cutoff, and each side's local fit within h."""
    dataset = fit.dataset
    ax = ax or new_axes()[0]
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
        ax.scatter(
            means[0],
            means[1],
            s=14,
            color=GREY,
            linewidth=0,
            label="Binned means" if side else None,
        )

        grid = sign * np.linspace(0, min(fit.h[side], values[-1]), 60)
        curve = np.polynomial.polynomial.polyval(grid, fit.polynomials[side])
        ax.plot(grid, curve + level, color=BLUE, linewidth=2, label="Local fits" if side else None)
    zero_line(ax, vertical=True)
    return finish(ax, "Data", f"{fit.labels.x}, from the cutoff", fit.labels.y)


def _covariate_level(fit: "Fit") -> float:
    """What adjustment took out of y on average; adding it back puts the fits among the means."""
    if not fit.labels.covariates:
        return 0.0
    dataset = fit.dataset
    z, weights = dataset.data.x, dataset.weights()
    side = dataset.right.astype(int)
    rows = (weights > 0) & (np.abs(z) <= fit.h[side])
    fitted = np.polynomial.polynomial.polyval(z[rows], fit.polynomials[side[rows]].T, tensor=False)
    return float(np.average(dataset.data.y[rows] - fitted, weights=weights[rows]))


def plot_groups(fits: "dict[str, Fit]") -> Figure:
    """Draw a labelled row of panels for each fit."""
    figure = Figure(figsize=(12.6, 3.8 * len(fits)), layout="constrained")
    rows = figure.subfigures(len(fits), squeeze=False)[:, 0]
    for row, (label, fit) in zip(rows, fits.items(), strict=True):
        row.suptitle(label, fontweight="bold", parse_math=False)
        for panel, ax in zip(("data", "region", "band"), row.subplots(1, 3), strict=True):
            plot_fit(fit, panel, ax)
    return figure

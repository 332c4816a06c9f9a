"""The figure of a sweep: curves against one bandwidth, or heat maps over h and b."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdted_jax.codes import Claim
from rdted_jax.sweeps.table import rows_withholding
from rdted_jax.sweeps.uniform import UniformSweep
from rdted_jax.typeset.figures import BLUE, ORANGE, draw_panels, figure_of, label_axes, zero_line
from rdted_jax.typeset.formats import TERMS, number, pair, percent

if TYPE_CHECKING:
    from rdted_jax.sweeps.result import Sweep

_TERMS = ("effect", "ted")


def plot_sweep(
    sweep: Sweep,
    table: pd.DataFrame,
    uniform: UniformSweep | str,
    term: str | None,
    ax: Axes | None,
) -> Figure | Axes:
    """Draw a sweep and its `table`. Different left and right bandwidths are drawn at their mean."""
    draw = _heat_map if len(sweep.shape) == 2 and min(sweep.shape) > 1 else _curve
    uniform_table = None if isinstance(uniform, str) else uniform.tidy()
    return draw_panels(partial(draw, sweep, table, uniform_table), _TERMS, term, ax)


def _curve(
    sweep: Sweep, table: pd.DataFrame, uniform: pd.DataFrame | None, term: str, ax: Axes
) -> Axes:
    """Draw the estimate with its pointwise and uniform intervals, against h or else b."""
    name = "b" if np.ptp(sweep.h, axis=0).max() == 0 < np.ptp(sweep.b) else "h"
    grid = getattr(sweep, name).mean(axis=1)
    order = np.argsort(grid, kind="stable")
    rows = table.iloc[order]
    withheld = rows_withholding(table, Claim.INTERVALS)[order]
    if withheld.any():
        ax.plot([], [], " ", label=f"Intervals withheld at {withheld.sum():,} of {len(withheld):,}")
    ax.fill_between(
        grid[order],
        rows[f"{term}_lower"],
        rows[f"{term}_upper"],
        where=(~withheld).tolist(),
        color=BLUE,
        alpha=0.18,
        linewidth=0,
        label=f"{percent(sweep.settings.alpha)} at each {name} alone",
    )
    marker = "o" if len(grid) <= 20 else None
    ax.plot(grid[order], rows[term], color=BLUE, marker=marker, markersize=4, label="Estimate")
    chosen = getattr(sweep, f"chosen_{name}").mean()
    if np.isfinite(chosen):
        ax.axvline(
            chosen, color=ORANGE, linestyle="--", label=f"Chosen {name} = {number(chosen, 4)}"
        )
    zero_line(ax)
    if uniform is not None:
        # With few degrees of freedom, the narrowest points' edges would flatten all the rest.
        low, high = ax.get_ylim()
        edges = uniform[[f"{term}_lower", f"{term}_upper"]].to_numpy()[order]
        lines = ax.plot(
            grid[order], np.where(withheld[:, None], np.nan, edges), "--", color=BLUE, linewidth=1
        )
        lines[0].set_label(f"{percent(sweep.settings.alpha)} at all at once")
        room = (high - low) / 3
        ax.set_ylim(max(ax.get_ylim()[0], low - room), min(ax.get_ylim()[1], high + room))
    ratio = sweep.b / sweep.h
    x_label = f"Bandwidth {name}"
    if name == "h" and np.allclose(ratio, ratio[0]):
        x_label += f", with b = {pair(ratio[0], 3)} h"
    return label_axes(ax, TERMS[term], x_label, TERMS[term])


def _heat_map(
    sweep: Sweep, table: pd.DataFrame, uniform: pd.DataFrame | None, term: str, ax: Axes
) -> Axes:
    """Draw the bias-corrected estimate, since the conventional one does not depend on b."""
    h = sweep.h.mean(axis=1).reshape(sweep.shape)[:, 0]
    b = sweep.b.mean(axis=1).reshape(sweep.shape)[0]
    cells = np.ix_(np.argsort(h), np.argsort(b))
    untested = rows_withholding(table, Claim.TESTS)  # a test that is withheld finds nothing
    pvalues = table[f"{term}_pvalue"] if uniform is None else uniform[f"{term}_pvalue_adjusted"]
    table = table.assign(**{f"{term}_pvalue": pvalues.mask(untested, 1)})
    value, pvalue = (
        table[f"{term}_{name}"].to_numpy().reshape(sweep.shape)[cells].T
        for name in ("bc", "pvalue")
    )
    h, b = np.sort(h), np.sort(b)
    limits = np.nanquantile(value, [0.02, 0.98]) if np.isfinite(value).any() else [0, 1]
    mesh = ax.pcolormesh(
        h, b, value, shading="nearest", vmin=limits[0], vmax=limits[1], rasterized=True
    )
    figure_of(ax).colorbar(mesh, ax=ax, extend="both")
    rows, columns = np.nonzero(pvalue >= sweep.settings.alpha)
    if len(rows):
        size = min(8, 4000 / value.size)
        label = f"p ≥ {sweep.settings.alpha:g}, adjusted for the search"
        if untested.any():
            label += ", or withheld"
        ax.scatter(
            h[columns],
            b[rows],
            s=size,
            color="white",
            edgecolor="black",
            linewidth=size / 16,
            label=label,
            rasterized=True,
        )
    chosen = sweep.chosen_h.mean(), sweep.chosen_b.mean()
    ax.plot(*chosen, "*", color=ORANGE, markeredgecolor="white", markersize=14, label="Chosen")
    return label_axes(ax, f"{TERMS[term]}, bias-corrected", "Bandwidth h", "Bandwidth b")

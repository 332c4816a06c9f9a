"""Estimates against the bandwidth."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdted_jax.codes import Claim
from rdted_jax.display.figures.style import BLUE, ORANGE, finish, one_or_all, own_figure, zero_line
from rdted_jax.display.formats import TERMS, number, percent
from rdted_jax.results.batch import SweepRecord, marked_for

_TERMS = ("effect", "ted")


def plot_sweep(
    sweep: SweepRecord, table: pd.DataFrame, term: str | None, ax: Axes | None
) -> Figure | Axes:
    """Draw a sweep and its `table`. Different left and right bandwidths are drawn at their mean."""
    draw = _heat_map if len(sweep.shape) == 2 and min(sweep.shape) > 1 else _curve
    return one_or_all(partial(draw, sweep, table), _TERMS, term, ax)


def _curve(sweep: SweepRecord, table: pd.DataFrame, term: str, ax: Axes) -> Axes:
    name = "b" if np.ptp(sweep.h, axis=0).max() == 0 < np.ptp(sweep.b) else "h"
    grid = getattr(sweep, name).mean(axis=1)
    order = np.argsort(grid, kind="stable")
    rows, marked = table.iloc[order], marked_for(table, Claim.INTERVALS)[order]
    if marked.any():
        ax.plot([], [], " ", label=f"Intervals withheld at {marked.sum():,} of {len(marked):,}")
    ax.fill_between(
        grid[order],
        rows[f"{term}_lower"],
        rows[f"{term}_upper"],
        where=(~marked).tolist(),
        color=BLUE,
        alpha=0.18,
        linewidth=0,
        label=f"Robust {percent(sweep.settings.alpha)} interval",
    )
    marker = "o" if len(grid) <= 20 else None
    ax.plot(grid[order], rows[term], color=BLUE, marker=marker, markersize=4, label="Estimate")
    chosen = getattr(sweep, f"chosen_{name}").mean()
    if np.isfinite(chosen):
        ax.axvline(
            chosen, color=ORANGE, linestyle="--", label=f"Chosen {name} = {number(chosen, 4)}"
        )
    zero_line(ax)
    return finish(ax, TERMS[term], f"Bandwidth {name}", TERMS[term])


def _heat_map(sweep: SweepRecord, table: pd.DataFrame, term: str, ax: Axes) -> Axes:
    """The bias-corrected estimate, since the conventional one does not depend on b."""
    h = sweep.h.mean(axis=1).reshape(sweep.shape)[:, 0]
    b = sweep.b.mean(axis=1).reshape(sweep.shape)[0]
    cells = np.ix_(np.argsort(h), np.argsort(b))
    untested = marked_for(table, Claim.TESTS)  # a test that is withheld finds nothing
    table = table.assign(**{f"{term}_pvalue": table[f"{term}_pvalue"].mask(untested, 1)})
    value, pvalue = (
        table[f"{term}_{name}"].to_numpy().reshape(sweep.shape)[cells].T
        for name in ("bc", "pvalue")
    )
    h, b = np.sort(h), np.sort(b)
    limits = np.nanquantile(value, [0.02, 0.98]) if np.isfinite(value).any() else [0, 1]
    mesh = ax.pcolormesh(
        h, b, value, shading="nearest", vmin=limits[0], vmax=limits[1], rasterized=True
    )
    own_figure(ax).colorbar(mesh, ax=ax, extend="both")
    rows, columns = np.nonzero(pvalue >= sweep.settings.alpha)
    if len(rows):
        size = min(8, 4000 / value.size)
        ax.scatter(
            h[columns],
            b[rows],
            s=size,
            color="white",
            edgecolor="black",
            linewidth=size / 16,
            label=f"p ≥ {sweep.settings.alpha:g}" + ", or withheld" * bool(untested.any()),
            rasterized=True,
        )
    chosen = sweep.chosen_h.mean(), sweep.chosen_b.mean()
    ax.plot(*chosen, "*", color=ORANGE, markeredgecolor="white", markersize=14, label="Chosen")
    return finish(ax, f"{TERMS[term]}, bias-corrected", "Bandwidth h", "Bandwidth b")

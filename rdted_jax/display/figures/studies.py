"""A study's coverage and sizes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdted_jax.display.figures.style import GREY, SERIES, finish, log_ticks, new_axes, own_figure
from rdted_jax.display.formats import number, percent

_COVERAGE = {
    "effect_coverage": "Effect",
    "ted_coverage": "TED",
    "region_coverage": "Region",
    "anderson_rubin_coverage": "Anderson–Rubin",
    "band_coverage": "Band",
}
_SIZES = {
    "effect_length": "Effect, length",
    "ted_length": "TED, length",
    "region_area": "Region, area",
    "band_width": "Band, width",
}


def plot_study(table: pd.DataFrame, alpha: float) -> Figure:
    """Draw each selector's coverage and mean sizes, with two Monte Carlo errors on each side."""
    sized = table.metric.isin(_SIZES).any()
    axes = new_axes(1 + sized)
    own_figure(axes[0]).set_size_inches(5.6 * len(axes), 4.8)
    _dots(axes[0], table, _COVERAGE)
    axes[0].axvline(
        1 - alpha, color=GREY, linestyle="--", linewidth=1, label=f"Nominal {percent(alpha)}"
    )
    title = f"{table.dgp.iloc[0]}, n = {table.n.iloc[0]:,} (simulated)"
    finish(axes[0], title, "Coverage, ± 2 Monte Carlo errors", "")
    if sized:
        _dots(axes[1], table, _SIZES)
        if (table.value[table.metric.isin(_SIZES)] > 0).any():
            log_ticks(axes[1])
        finish(axes[1], "Size", "Mean size", "", legend=False)
    return own_figure(axes[0])


def _dots(ax: Axes, table: pd.DataFrame, names: dict[str, str]) -> None:
    rows = pd.concat([table[table.metric == metric] for metric in names])
    labels = [
        names[row.metric] + ("" if np.isnan(row.delta) else f", δ = {number(row.delta, 4)}")
        for row in rows.itertuples()
    ]
    place, ticks = pd.factorize(np.array(labels))
    selectors = rows.bwselect.unique()
    for j, selector in enumerate(selectors):
        own, shift = (
            (rows.bwselect == selector).to_numpy(),
            0.7 * ((j + 0.5) / len(selectors) - 0.5),
        )
        ax.errorbar(
            rows.value[own],
            place[own] + shift,
            xerr=2 * rows.mc_se[own].fillna(0),
            fmt="os^"[j // len(SERIES) % 3],
            color=SERIES[j % len(SERIES)],
            markersize=4,
            label=selector,
        )
    ax.set_yticks(range(len(ticks)), ticks)
    ax.set_ylim(len(ticks) - 0.5, -0.5)

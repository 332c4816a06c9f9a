"""Bands for the effect away from the cutoff."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rdted_jax.display.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    SHADE,
    finish,
    new_axes,
    note_withheld,
    zero_line,
)
from rdted_jax.display.formats import number, percent
from rdted_jax.inputs.one_dataset import Labels
from rdted_jax.inputs.types import Pair
from rdted_jax.results.band import BandRecord, Interval, within
from rdted_jax.results.honest_band import HonestBandRecord
from rdted_jax.results.two_cutoffs import TwoCutoffsRecord


def plot_band(band: BandRecord, ax: Axes | None, honest: HonestBandRecord | None = None) -> Axes:
    """Draw a band and the conventional line, inside any `honest` band."""
    ax = ax or new_axes()[0]
    assumption = f"|τ″| ≤ {number(band.curvature, 3)}" if band.curvature else "linear effect"
    draw_band(ax, band, BLUE, f"Band ({assumption})", "Extrapolation")
    mark_cutoff(ax, band.window, band.support)
    if honest is not None:
        # Far out it grows as a power, and would flatten all the rest.
        (low, high), near = ax.get_ylim(), honest.at(np.clip(0, *honest.window))
        low, high = min(low, near[0]), max(high, near[1])
        ax.set_ylim(low - 0.25 * (high - low), high + 0.25 * (high - low))
        label = f"Honest band (M = {number(honest.bound, 3)})"
        ax.plot(honest.x, honest.lower, "--", color=GREEN, linewidth=1.4, label=label)
        ax.plot(honest.x, honest.upper, "--", color=GREEN, linewidth=1.4)
        mark_signs(ax, honest.excludes_zero(), "Honest band excludes zero", GREEN, 7)
    shown = honest is not None or not band.withheld
    title = f"{percent(band.alpha)} uniform band" if shown else "No band"
    return finish(ax, title, *band_labels(band.labels))


def draw_band(
    ax: Axes, band: BandRecord | HonestBandRecord, color: str, label: str, line: str
) -> None:
    """Shade a band and mark where it has a sign. Of one that is withheld, only the line is left."""
    if band.withheld:
        ax.plot(band.x, band.estimate, ":", color=GREY, linewidth=1.4, label=line)
        note_withheld(ax, "Band", band.withheld)
        return
    ax.fill_between(band.x, band.lower, band.upper, color=color, label=label, **SHADE)
    ax.plot(band.x, band.estimate, color=color, linewidth=2, label=line)
    mark_signs(ax, band.excludes_zero(), "Band excludes zero", "black", 3)


def mark_signs(ax: Axes, intervals: list[Interval], label: str, color: str, width: float) -> None:
    """Thicken the zero line where a band excludes it. A wider mark lies behind a narrower."""
    for j, interval in enumerate(intervals):
        ends, name = [interval.low, interval.high], None if j else label
        style: dict[str, Any] = {"color": color, "linewidth": width, "zorder": 3 - width / 10}
        ax.plot(ends, [0, 0], solid_capstyle="butt", label=name, **style)


def mark_cutoff(ax: Axes, window: Pair, support: Pair | None) -> None:
    """Mark zero, the cutoff if it is in the window, and any part of the window without data."""
    low, high = within(window, support)
    empty = [ends for ends in ((window[0], low), (high, window[1])) if ends[0] < ends[1]]
    for j, ends in enumerate(empty if low <= high else [window]):
        veil: dict[str, Any] = {"facecolor": ("white", 0.75), "edgecolor": "0.8", "hatch": "//"}
        ax.axvspan(*ends, linewidth=0, zorder=3, label=None if j else "No data", **veil)
    zero_line(ax)
    if window[0] <= 0 <= window[1]:
        ax.axvline(0, color=GREY, linewidth=0.7, linestyle=":", zorder=0.5)
    ax.margins(x=0)


def plot_two_cutoffs(check: TwoCutoffsRecord, ax: Axes | None) -> Axes:
    """Draw the three extrapolations between the cutoffs. Bounds that cross are left out."""
    ax, x, band = ax or new_axes()[0], check.x, check.band
    if band.withheld:
        note_withheld(ax, "Linear band", band.withheld)
    else:
        ax.fill_between(x, *band.at(x), color=BLUE, **SHADE)
    ax.plot(x, band.line[0] + band.line[1] * x, color=BLUE, linewidth=2, label="Linear effect")
    ax.fill_between(x, *check.curve_band, color=ORANGE, **SHADE)
    ax.plot(x, check.curve.estimate, "--", color=ORANGE, linewidth=2, label="Parallel trends")
    hidden = check.crossed | check.refuted
    if not hidden.all():
        for j, edge in enumerate(np.where(hidden, np.nan, check.bounds_band)):
            label = "Band of the bounds" + ", where they do not cross" * bool(hidden.any())
            ax.plot(x, edge, color=GREEN, linewidth=1.4, label=None if j else label)
    else:
        ax.plot([], [], " ", label=f"The bounds {'are refuted' if check.refuted else 'cross'}")
    ax.margins(x=0)
    low, high = ax.get_ylim()
    zero_line(ax)
    ax.set_ylim(low, high)
    return finish(ax, f"Two cutoffs, {percent(band.alpha)} bands", *band_labels(band.labels))


def band_labels(labels: Labels) -> tuple[str, str]:
    """Return the axis labels of a band."""
    return f"{labels.x}, from the cutoff", f"Effect on {labels.y}"

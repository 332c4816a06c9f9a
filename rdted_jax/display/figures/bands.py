"""Bands for the effect away from the cutoff."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rdted_jax.display.figures.style import BLUE, GREEN, GREY, ORANGE, finish, new_axes, zero_line
from rdted_jax.display.formats import number, percent
from rdted_jax.inputs.one_dataset import Labels
from rdted_jax.inputs.types import Pair
from rdted_jax.results.band import BandRecord, Interval
from rdted_jax.results.honest_band import HonestBandRecord
from rdted_jax.results.two_cutoffs import TwoCutoffsRecord


def plot_band(band: BandRecord, ax: Axes | None, honest: HonestBandRecord | None = None) -> Axes:
    """Draw a band and the conventional line, inside any `honest` band."""
    ax = ax or new_axes()[0]
    assumption = f"|τ″| ≤ {number(band.curvature, 3)}" if band.curvature else "linear effect"
    shade: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}
    ax.fill_between(
        band.x, band.lower, band.upper, color=BLUE, label=f"Band ({assumption})", **shade
    )
    ax.plot(band.x, band.estimate, color=BLUE, linewidth=2, label="Extrapolation")
    mark_signs(ax, band.excludes_zero(), "Band excludes zero", "black", 3)
    mark_cutoff(ax, band.window)
    if honest is not None:
        # Far out it grows as a power, and would flatten all the rest.
        (low, high), near = ax.get_ylim(), honest.at(np.clip(0, *honest.window))
        low, high = min(low, near[0]), max(high, near[1])
        ax.set_ylim(low - 0.25 * (high - low), high + 0.5 * (high - low))
        label = f"Honest band (M = {number(honest.bound, 3)})"
        ax.plot(honest.x, honest.lower, "--", color=GREEN, linewidth=1.4, label=label)
        ax.plot(honest.x, honest.upper, "--", color=GREEN, linewidth=1.4)
        mark_signs(ax, honest.excludes_zero(), "Honest band excludes zero", GREEN, 7)
    return finish(ax, f"{percent(band.alpha)} uniform band", *band_labels(band.labels))


def mark_signs(ax: Axes, intervals: list[Interval], label: str, color: str, width: float) -> None:
    """Thicken the zero line where a band excludes it. A wider mark lies behind a narrower."""
    for j, interval in enumerate(intervals):
        ends, name = [interval.low, interval.high], None if j else label
        style: dict[str, Any] = {"color": color, "linewidth": width, "zorder": 3 - width / 10}
        ax.plot(ends, [0, 0], solid_capstyle="butt", label=name, **style)


def mark_cutoff(ax: Axes, window: Pair) -> None:
    """Mark zero, and the cutoff if it is in the window."""
    zero_line(ax)
    if window[0] <= 0 <= window[1]:
        ax.axvline(0, color=GREY, linewidth=0.7, linestyle=":", zorder=0.5)
    ax.margins(x=0)


def plot_two_cutoffs(check: TwoCutoffsRecord, ax: Axes | None) -> Axes:
    """Draw the other two extrapolations over the first group's band."""
    ax = plot_band(check.band, ax)
    ax.fill_between(
        check.x,
        *check.bounds_band,
        facecolor=(GREEN, 0.15),
        edgecolor=GREEN,
        linewidth=0.8,
        label="Band of the bounds",
    )
    ax.plot(check.x, check.curve.estimate, "--", color=ORANGE, linewidth=2, label="Parallel trends")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.25 * (high - low))  # room for five legend entries above the waist
    return finish(
        ax, f"Two cutoffs, {percent(check.band.alpha)} bands", *band_labels(check.band.labels)
    )


def band_labels(labels: Labels) -> tuple[str, str]:
    """Return the axis labels of a band."""
    return f"{labels.x}, from the cutoff", f"Effect on {labels.y}"

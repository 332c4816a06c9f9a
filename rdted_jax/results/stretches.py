"""What every band shares: its window, the stretches where it has a sign, and how they are drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rdted_jax.errors import InputError, warn
from rdted_jax.inputs.one_dataset import Labels
from rdted_jax.inputs.single_values import check_window, finite_numbers
from rdted_jax.inputs.types import Pair, Window
from rdted_jax.typeset.style import (
    GREY,
    SHADE,
    note_withheld,
    zero_line,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Interval:
    """An interval of x, from the cutoff, on which the band excludes zero.

    Attributes:
        low: Where it begins.
        high: Where it ends.
        sign: +1 if the band is above zero, and -1 if below.
        share: The weighted share of the sample in it; None if that would need absent data.
    """

    low: float
    high: float
    sign: int
    share: float | None


def points_in(window: Pair, x: ArrayLike) -> np.ndarray:
    """Return `x` as numbers, with a warning if a band on `window` does not hold at them."""
    points, (low, high) = finite_numbers("x", x, "finite distances from the cutoff"), window
    slack = 1e-9 * max(abs(low), abs(high))
    if np.any(points < low - slack) or np.any(points > high + slack):
        warn(
            f"The band holds from {low:g} to {high:g}, measured from the cutoff, and x goes "
            "outside that window. Ask for the band on a wider one."
        )
    return points


def within(window: Pair, support: Pair | None) -> Pair:
    """Return the part of a window that has data. Its low end is above its high if none has."""
    low, high = support or window
    return max(window[0], low), min(window[1], high)


def part_of(window: Pair, over: Window | None) -> Pair:
    """Return `over`, which must lie inside a band's `window` and by default is all of it."""
    low, high = window if over is None else check_window(over, "over")
    if low < window[0] or high > window[1]:
        raise InputError(f"over={over!r} must lie inside the band's window {window}.")
    return low, high


def draw_band(ax: Axes, band: Any, color: str, label: str, line: str) -> None:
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


def band_labels(labels: Labels) -> tuple[str, str]:
    """Return the axis labels of a band."""
    return f"{labels.x}, from the cutoff", f"Effect on {labels.y}"

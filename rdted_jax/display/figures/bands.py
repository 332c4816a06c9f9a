"""Bands for the effect away from the cutoff."""

from matplotlib.axes import Axes

from rdted_jax.display.figures.style import BLUE, GREEN, GREY, ORANGE, finish, new_axes, zero_line
from rdted_jax.display.formats import percent
from rdted_jax.results.band import BandRecord
from rdted_jax.results.two_cutoffs import TwoCutoffsRecord


def plot_band(band: BandRecord, ax: Axes | None) -> Axes:
    """Draw a band and the conventional line."""
    ax = ax or new_axes()[0]
    assumption = f"|τ″| ≤ {band.curvature:.3g}" if band.curvature else "linear effect"
    ax.fill_between(
        band.x,
        band.lower,
        band.upper,
        color=BLUE,
        alpha=0.18,
        linewidth=0,
        label=f"Band ({assumption})",
    )
    ax.plot(band.x, band.estimate, color=BLUE, linewidth=2, label="Extrapolation")
    for j, interval in enumerate(band.excludes_zero()):
        ax.plot(
            [interval.low, interval.high],
            [0, 0],
            color="black",
            linewidth=3,
            solid_capstyle="butt",
            label=None if j else "Band excludes zero",
        )
    zero_line(ax)
    if band.window[0] <= 0 <= band.window[1]:
        ax.axvline(0, color=GREY, linewidth=0.7, linestyle=":", zorder=0.5)
    ax.margins(x=0)
    return finish(ax, f"{percent(band.alpha)} uniform band", *_labels(band))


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
    return finish(ax, f"Two cutoffs, {percent(check.band.alpha)} bands", *_labels(check.band))


def _labels(band: BandRecord) -> tuple[str, str]:
    return f"{band.labels.x}, from the cutoff", f"Effect on {band.labels.y}"

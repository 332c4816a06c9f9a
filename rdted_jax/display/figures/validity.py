"""Figures of the checks of a design."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdted_jax.display.figures.style import (
    BLUE,
    GREY,
    ORANGE,
    finish,
    new_axes,
    note_withheld,
    one_or_all,
    zero_line,
)
from rdted_jax.display.formats import TERMS, p_equals, percent
from rdted_jax.results.inference import single_critical_value
from rdted_jax.results.validity import BinsRecord, DensityRecord, RefitsRecord, Validity

_MOST_INTERVALS = 150  # more bins than this would hide each other's


def plot_density(test: DensityRecord, ax: Axes | None) -> Axes:
    """Draw the histogram near the cutoff, with each side's estimate of the density at it."""
    ax, bars = ax or new_axes()[0], test.histogram
    ax.bar(
        bars.low,
        bars.density,
        bars.high - bars.low,
        align="edge",
        color="0.8",
        edgecolor="white",
        linewidth=0.4,
    )
    beside = 0.015 * (bars.high.max() - bars.low.min()) * np.array([-1, 1])
    margin = single_critical_value(0.05, None) * test.std_error
    ax.errorbar(
        beside,
        test.density,
        margin,
        fmt="o",
        color=BLUE,
        markersize=4,
        label="At the cutoff, with 95% intervals",
    )
    zero_line(ax, vertical=True)
    levelled = test.levelled_pvalue
    title = f"Density test, {p_equals(test.pvalue)}"
    if test.withheld or levelled is not None:
        title = (
            "Density"
            if test.withheld or levelled is None
            else f"Density, {p_equals(levelled)} without heaps"
        )
    return finish(ax, title, f"{test.x_label}, from the cutoff", "Density")


def plot_bins(bins: BinsRecord, ax: Axes | None) -> Axes:
    """Draw the binned means with their intervals, and each side's global polynomial."""
    ax, table = ax or new_axes()[0], bins.tidy()
    few = len(table) <= _MOST_INTERVALS
    ax.scatter(
        table.x,
        table.y,
        s=14 if few else 3,
        color=GREY,
        linewidth=0,
        label="Binned means",
        rasterized=not few,
    )
    for right, curve in enumerate(bins.curves):
        ax.plot(*curve, color=BLUE, linewidth=1.6, label="Global fits" if right else None)
    if few:
        # The interval of a bin with two rows would flatten all the rest.
        low, high = ax.get_ylim()
        ax.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
        label = f"{percent(bins.alpha)} intervals"
        ax.vlines(
            table.x, table.lower, table.upper, color="0.75", linewidth=1, zorder=0.8, label=label
        )
    zero_line(ax, vertical=True)
    return finish(ax, "The whole range", f"{bins.labels.x}, from the cutoff", bins.labels.y)


def plot_refits(check: RefitsRecord, term: str | None, ax: Axes | None) -> Figure | Axes:
    """Draw both terms of every refit, or one on `ax`."""
    draw = _balance if check.kind == "balance" else _along
    return one_or_all(partial(draw, check), check.terms, term, ax)


def validity_panels(validity: Validity) -> dict[str, list[Callable[[Axes], object]]]:
    """Return, for each check that was made, a function that draws each of its panels."""
    panels: dict[str, list[Callable[[Axes], object]]] = {}
    for name, check in validity._asdict().items():
        if isinstance(check, DensityRecord):
            panels[name] = [partial(plot_density, check)]
        elif isinstance(check, BinsRecord):
            panels[name] = [partial(plot_bins, check)]
        elif isinstance(check, RefitsRecord) and (check.tidy().message == "").any():
            panels[name] = [partial(plot_refits, check, term) for term in check.terms]
    return panels


def plot_validity(validity: Validity) -> Figure:
    """Draw all checks in one figure, two panels to a row."""
    groups = validity_panels(validity)
    rows = [groups.pop("density", []) + groups.pop("bins", []), *groups.values()]
    figure = Figure(figsize=(9.6, 4.1 * len(rows)), layout="constrained")
    for i, row in enumerate(rows):
        for j, draw in enumerate(row):
            draw(figure.add_subplot(len(rows), 2, 2 * i + j + 1))
    return figure


def _balance(check: RefitsRecord, term: str, ax: Axes) -> Axes:
    """Covariates have their own units, so each is drawn in its standard errors."""
    table = check.tidy()
    place, error = np.arange(len(table))[::-1], table[f"{term}_std_error"]
    failed = (table[f"{term}_pvalue_adjusted"] < check.alpha) & (table.doubt == "")
    color = np.where(failed & (not check.withheld), ORANGE, BLUE)
    ax.hlines(
        place, table[f"{term}_lower"] / error, table[f"{term}_upper"] / error, colors=list(color)
    )
    ax.scatter(table[f"{term}_bc"] / error, place, s=20, c=color)
    size = min(10.0, 200 / len(table))
    ax.set_yticks(place, [name[:28] for name in table.index], parse_math=False, fontsize=size)
    ax.set_ylim(-0.7, len(table) - 0.3)
    zero_line(ax, vertical=True)
    x_label = f"Standard errors, with {percent(check.alpha)} intervals"
    return finish(ax, f"Balance: {TERMS[term].lower()} at the cutoff", x_label, "", legend=False)


def _along(check: RefitsRecord, term: str, ax: Axes) -> Axes:
    table, placebo = check.tidy(), check.kind == "placebo"
    x = table.distance if placebo else table.radius
    label = f"Robust {percent(check.alpha)} interval"
    if check.withheld and not placebo:
        note_withheld(ax, "Intervals", check.withheld)
    else:
        label += " (too short)" * bool(check.withheld)
        ends = table[f"{term}_lower"], table[f"{term}_upper"]
        ax.vlines(x, *ends, color=BLUE, alpha=0.5, label=label)
    ax.plot(x, table[term], "o", color=BLUE, markersize=4, label="Estimate")
    zero_line(ax)
    if placebo:
        zero_line(ax, vertical=True)
        return finish(ax, "Placebo cutoffs", f"{check.labels.x}, from the real cutoff", TERMS[term])
    return finish(ax, "Donut fits", "Radius left out", TERMS[term])

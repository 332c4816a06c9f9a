"""The figure of a fit: the data, any first stage, the region and the band."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdted_jax.errors import InputError
from rdted_jax.estimation.ranges import band_labels, mark_signs
from rdted_jax.estimation.region import Region, caveat
from rdted_jax.honest_inference.band import HonestBand
from rdted_jax.inputs.labels import Labels
from rdted_jax.summaries.data_view import DataView
from rdted_jax.summaries.findings import Panels
from rdted_jax.typeset.formats import number, percent
from rdted_jax.typeset.style import (
    BLUE,
    GREEN,
    GREY,
    HEIGHT,
    SERIES,
    add_legend,
    finish,
    new_axes,
    one_or_all,
    zero_line,
)

_DATA_PANELS = ("data", "first_stage")
_TYPICAL_AREA, _LARGEST_AREA = 18, 110


def panel_names(panels: Panels) -> list[str]:
    """Return the panels that there are. A result without data has none that shows it."""
    return [*_DATA_PANELS[: len(panels.views)], "region", "band"]


def plot_fit(panels: Panels, panel: str | None, ax: Axes | None) -> Figure | Axes:
    """Draw one panel, or all that there are."""
    if panel in _DATA_PANELS and not panels.views:
        raise InputError("This needs the data, which this result does not hold. Call fit.")
    return one_or_all(partial(_draw, panels), panel_names(panels), panel, ax)


def plot_groups(groups: Mapping[str, Panels]) -> Figure:
    """Draw a labelled row of panels for each fit, below all their regions together."""
    names = panel_names(next(iter(groups.values())))
    figure = Figure(figsize=(4.2 * len(names), HEIGHT * (len(groups) + 1)), layout="constrained")
    top, *rows = figure.subfigures(len(groups) + 1, squeeze=False)[:, 0]
    plot_regions({label: one.findings.region for label, one in groups.items()}, top.subplots())
    for row, (label, panels) in zip(rows, groups.items(), strict=True):
        row.suptitle(label, fontweight="bold", parse_math=False)
        for panel, ax in zip(names, row.subplots(1, len(names)), strict=True):
            _draw(panels, panel, ax)
    return figure


def _draw(panels: Panels, panel: str, ax: Axes) -> Axes:
    found, labels = panels.findings, panels.findings.fit.labels
    if panel == "band":
        found.band.plot(ax)
        return ax if panels.honest_band is None else _add_honest(panels.honest_band, ax)
    if panel == "region":
        if found.region.withheld and found.anderson_rubin is not None:
            return found.anderson_rubin.plot(ax)
        return found.region.plot(ax)
    return _draw_view(panels.views, labels, panel, ax)


def plot_kink(
    views: list[DataView], labels: Labels, panel: str | None, ax: Axes | None
) -> Figure | Axes:
    """Draw the outcome and any treatment."""
    return one_or_all(partial(_draw_view, views, labels), _DATA_PANELS[: len(views)], panel, ax)


def _draw_view(views: list[DataView], labels: Labels, panel: str, ax: Axes) -> Axes:
    """Draw the binned means and the local fits of the outcome, or of the treatment."""
    _draw_data(views[_DATA_PANELS.index(panel)], ax)
    adjusted = ", adjusted" * bool(labels.covariates or labels.fixed_effects)
    title, y = "Data", labels.y
    if labels.treatment is not None:
        title, y = ("Reduced form", y) if panel == "data" else ("First stage", labels.treatment)
    return finish(ax, title + adjusted, f"{labels.x}, from the cutoff", y)


def _add_honest(band: HonestBand, ax: Axes) -> Axes:
    # Far out it grows as a power, and would flatten all the rest.
    (low, high), near = ax.get_ylim(), band.at(np.clip(0, *band.window))
    low, high = min(low, near[0]), max(high, near[1])
    ax.set_ylim(low - 0.25 * (high - low), high + 0.25 * (high - low))
    label = f"Honest band (M = {number(band.bound, 3)})"
    ax.plot(band.x, band.lower, "--", color=GREEN, linewidth=1.4, label=label)
    ax.plot(band.x, band.upper, "--", color=GREEN, linewidth=1.4)
    mark_signs(ax, band.excludes_zero(), "Honest band excludes zero", GREEN, 7)
    return finish(ax, f"{percent(band.alpha)} uniform band", *band_labels(band.labels))


def _draw_data(view: DataView, ax: Axes) -> None:
    bins = view.bins
    area = bins.weight * min(_TYPICAL_AREA / bins.weight.mean(), _LARGEST_AREA / bins.weight.max())
    label = "Binned means, sized by weight"
    ax.scatter(bins.x, bins.y, s=area.clip(lower=1.5), color=GREY, linewidth=0, label=label)
    for right, curve in enumerate(view.curves):
        ax.plot(*curve, color=BLUE, linewidth=2, label="Local fits" if right else None)
    zero_line(ax, vertical=True)


def plot_regions(regions: Mapping[str, Region], ax: Axes | None) -> Axes:
    """Draw each group's ellipse around its bias-corrected estimates."""
    ax, handles, labels = ax or new_axes()[0], [], []
    for j, (label, region) in enumerate(regions.items()):
        color, dashes = SERIES[j % len(SERIES)], ("-", "--", ":")[j // len(SERIES) % 3]
        labels.append(label + (" (withheld)" if region.withheld else caveat(region)))
        if region.withheld:
            handles += ax.fill([], [], alpha=0)
            continue
        outline = region.boundary().T
        handles += ax.fill(*outline, facecolor=(color, 0.1), edgecolor=color, linestyle=dashes)
        ax.plot(*region.estimate_bc, "+", color=color)
    zero_line(ax)
    zero_line(ax, vertical=True)
    finish(ax, f"{percent(region.alpha)} joint regions", "Effect", "TED", legend=False)
    if len(regions) <= 3 * len(SERIES):
        add_legend(ax, handles, labels)
    return ax

"""The figure of a fit: the data, the region and the band."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdted_jax.display.figures.bands import plot_band
from rdted_jax.display.figures.regions import plot_region
from rdted_jax.display.figures.style import BLUE, GREY, finish, new_axes, own_figure, zero_line
from rdted_jax.errors import InputError
from rdted_jax.inputs.one_dataset import Labels
from rdted_jax.options import choice
from rdted_jax.results.findings import Panels, SideView

PANELS = ("data", "region", "band")


def plot_fit(panels: Panels, panel: str | None, ax: Axes | None) -> Figure | Axes:
    """Draw one panel, or all that there are."""
    findings, sides, honest_band = panels
    if panel is None:
        if ax is not None:
            raise InputError("One ax holds one panel: name it, as in plot('band', ax=ax).")
        names = PANELS[sides is None :]
        axes = new_axes(len(names))
        for name, each in zip(names, axes, strict=True):
            plot_fit(panels, name, each)
        return own_figure(axes[0])
    if choice("panel", panel, PANELS) == "region":
        return plot_region(findings.region, ax)
    if panel == "band":
        return plot_band(findings.band, ax, honest_band)
    if sides is None:
        raise InputError("This needs the data, which this result does not hold. Call fit.")
    return _plot_data(sides, findings.fit.labels, ax or new_axes()[0])


def plot_groups(groups: Mapping[str, Panels]) -> Figure:
    """Draw a labelled row of panels for each fit."""
    figure = Figure(figsize=(12.6, 3.8 * len(groups)), layout="constrained")
    rows = figure.subfigures(len(groups), squeeze=False)[:, 0]
    for row, (label, panels) in zip(rows, groups.items(), strict=True):
        row.suptitle(label, fontweight="bold", parse_math=False)
        for panel, ax in zip(PANELS, row.subplots(1, 3), strict=True):
            plot_fit(panels, panel, ax)
    return figure


def _plot_data(sides: Sequence[SideView], labels: Labels, ax: Axes) -> Axes:
    for right, (means, curve) in enumerate(sides):
        ax.scatter(
            means[0],
            means[1],
            s=14,
            color=GREY,
            linewidth=0,
            label="Binned means" if right else None,
        )
        ax.plot(*curve, color=BLUE, linewidth=2, label="Local fits" if right else None)
    zero_line(ax, vertical=True)
    return finish(ax, "Data", f"{labels.x}, from the cutoff", labels.y)

"""Several groups' regions in one plane."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from rdted_jax.results.region import Region, caveat
from rdted_jax.typeset.formats import percent
from rdted_jax.typeset.style import SERIES, add_legend, finish, new_axes, zero_line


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

"""Joint regions in the (effect, TED) plane."""

import numpy as np
from matplotlib.axes import Axes

from rdted_jax.codes import Claim
from rdted_jax.display.figures.style import BLUE, ORANGE, finish, new_axes, note_withheld, zero_line
from rdted_jax.display.formats import percent
from rdted_jax.results.region import AndersonRubinRecord, RegionRecord


def plot_region(region: RegionRecord, ax: Axes | None) -> Axes:
    """Draw the ellipse with both estimates."""
    ax = ax or new_axes()[0]
    if region.withheld:
        note_withheld(ax, "Region", region.withheld)
    else:
        ax.fill(*region.boundary().T, facecolor=(BLUE, 0.18), edgecolor=BLUE, linewidth=1.2)
    ax.plot(*region.estimate, "o", color=BLUE, markersize=5, label="Estimate")
    ax.plot(*region.estimate_bc, "+", color="black", markersize=7, label="Bias-corrected")
    zero_line(ax)
    zero_line(ax, vertical=True)
    ax.margins(0.12)
    return finish(ax, f"{percent(region.alpha)} joint region{caveat(region)}", "Effect", "TED")


def caveat(region: RegionRecord | AndersonRubinRecord) -> str:
    """Return what a title must add of a region that is shown although its variance is in doubt."""
    if region._against(Claim.HONEST):
        return " (too small)"
    noisy = region._against(Claim.TESTS) and not region._against(Claim.INTERVALS)
    return " (unreliable)" * bool(noisy)


def plot_anderson_rubin(region: AndersonRubinRecord, ax: Axes | None) -> Axes:
    """Draw the region over the ellipse's outline. An unbounded region runs off the frame."""
    ax = ax or new_axes()[0]
    ellipse = region.ellipse
    outline = ellipse.boundary()
    reach = np.ptp(outline, axis=0) / 2
    # Zoom out until a bounded region fits.
    for zoom in 1.5 ** np.arange(1, 18) if region.bounded else [5.0]:
        effect, ted = ellipse.estimate_bc[:, None] + zoom * np.outer(reach, np.linspace(-1, 1, 301))
        statistic = region.statistic(effect, ted[:, None])
        rim = np.concatenate([statistic[[0, -1]], statistic.T[[0, -1]]])
        if rim.min() > region.critical_value:
            break
    ax.contourf(effect, ted, statistic, [-1, region.critical_value], colors=[ORANGE], alpha=0.22)
    if statistic.min() < region.critical_value < statistic.max():
        ax.contour(effect, ted, statistic, [region.critical_value], colors=[ORANGE], linewidths=1.2)
    ax.fill([], [], facecolor=(ORANGE, 0.22), edgecolor=ORANGE, label="Anderson–Rubin")
    if not ellipse.withheld:
        ax.plot(*outline.T, "--", color=BLUE, linewidth=1.2, label="Ellipse")
    ax.plot(*region.estimate, "o", color=BLUE, markersize=5, label="Estimate")
    ax.set_autoscale_on(False)
    zero_line(ax)
    zero_line(ax, vertical=True)
    title = (
        f"{percent(region.alpha)} Anderson–Rubin region{'' if region.bounded else ' (unbounded)'}"
    )
    return finish(ax, title + caveat(region), "Effect", "TED")

"""Ticks whose labels do not overlap."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import MaxNLocator


class RoomyLocator(MaxNLocator):
    """As many ticks as fit side by side. Matplotlib's own count assumes short labels."""

    def __call__(self) -> Any:
        """Return the ticks."""
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        room = axis.axes.bbox.width * 72 / axis.axes.figure.dpi
        letter = 0.65 * FontProperties(size=plt.rcParams["xtick.labelsize"]).get_size_in_points()
        for bins in range(7, 1, -1):
            ticks = MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
            longest = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            if room * (ticks[1] - ticks[0]) / (high - low) >= letter * (longest + 1.5):
                break
        return ticks

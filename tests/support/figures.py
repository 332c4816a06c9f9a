"""Checks on drawn figures."""

from itertools import pairwise


def assert_ticks_apart(ax):
    ax.figure.draw_without_rendering()
    labels = [label for label in ax.get_xticklabels(which="both") if label.get_text()]
    boxes = sorted((label.get_window_extent() for label in labels), key=lambda box: box.x0)
    assert len(boxes) > 2 and all(a.x1 + 3 < b.x0 for a, b in pairwise(boxes))

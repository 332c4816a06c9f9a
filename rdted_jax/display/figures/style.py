"""Colours, axes and labels that all figures share, and writing a figure to a file."""

import io
import os
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from rdted_jax.display.atomic import write_atomically
from rdted_jax.errors import InputError

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#6b6b6b"


def new_axes(panels: int = 1) -> list[Axes]:
    """Return the axes of a new figure with `panels` side by side."""
    width = 5.4 if panels == 1 else 4.2 * panels
    _, axes = plt.subplots(1, panels, figsize=(width, 3.8), layout="constrained", squeeze=False)
    return list(axes[0])


def finish(ax: Axes, title: str, x: str, y: str, legend: bool = True) -> Axes:
    """Label the axes. A dollar sign in a column's name is text, not mathematics."""
    ax.set_title(title, loc="left", fontsize=11, parse_math=False)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        ax.legend(fontsize=8, edgecolor="0.8", framealpha=0.9)
    return ax


def zero_line(ax: Axes, *, vertical: bool = False) -> None:
    """Mark zero behind the data."""
    (ax.axvline if vertical else ax.axhline)(0, color=GREY, linewidth=0.7, zorder=0.5)


def own_figure(drawn: Any) -> Figure:
    """Return the figure of what a `plot` method returned."""
    return drawn if isinstance(drawn, Figure) else drawn.get_figure()


def figure_bytes(figure: Figure, format: str) -> bytes:
    """Render a figure and close it."""
    buffer = io.BytesIO()
    try:
        figure.savefig(buffer, format=format, dpi=200)
    finally:
        plt.close(figure)
    return buffer.getvalue()


def figure_format(path: str | os.PathLike[str]) -> str:
    """Return the image format that a file name asks for, or raise."""
    format = Path(path).suffix[1:].lower()
    if format == "pgf" or format not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot draw to {os.fspath(path)!r}: end the name in .png, .pdf or .svg.")
    return format


def save_figure(drawn: Any, path: str | os.PathLike[str]) -> None:
    """Write what a `plot` method returned, atomically."""
    write_atomically(path, figure_bytes(own_figure(drawn), figure_format(path)))

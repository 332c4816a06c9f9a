"""The colours, axes and captions that all figures share, and writing a figure to a file.

Matplotlib is imported on use, since it takes longer to load than a fit takes to run.
"""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, Unpack

import numpy as np

from rdted_jax.errors import Concern, InputError
from rdted_jax.options import choice
from rdted_jax.typeset.atomic import write_atomically
from rdted_jax.typeset.formats import why

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#6b6b6b"
SERIES = (BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9", GREY)
SHADE: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}
HEIGHT = 4.3  # of a row of panels, in inches
_LONGEST_LEGEND_BELOW = 14

Drawn = TypeVar("Drawn")  # a figure or one panel


def new_axes(panels: int = 1) -> list[Axes]:
    """Return the axes of a new figure with `panels` side by side."""
    import matplotlib.pyplot as plt

    width = 5.4 if panels == 1 else 4.2 * panels
    _, axes = plt.subplots(1, panels, figsize=(width, HEIGHT), layout="constrained", squeeze=False)
    return list(axes[0])


def draw_panels(
    draw: Callable[[str, Axes], Axes], names: Sequence[str], name: str | None, ax: Axes | None
) -> Figure | Axes:
    """Draw the panel `name` on `ax` or a new figure; without a name, all panels side by side."""
    if name is not None:
        return draw(choice("panel", name, names), ax or new_axes()[0])
    if ax is not None:
        raise InputError(f"One ax holds one panel: name it, as in plot({names[-1]!r}, ax=ax).")
    axes = new_axes(len(names))
    for panel, panel_ax in zip(names, axes, strict=True):
        draw(panel, panel_ax)
    return figure_of(axes[0])


def label_axes(ax: Axes, title: str, x: str, y: str, legend: bool = True) -> Axes:
    """Label the axes. A dollar sign in a column's name is text, not mathematics."""
    from matplotlib.ticker import AutoLocator, ScalarFormatter

    from rdted_jax.typeset.ticks import RoomyLocator

    ax.set_title(title, loc="left", fontsize=11, parse_math=False)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    if ax.get_xscale() == "linear" and isinstance(ax.xaxis.get_major_locator(), AutoLocator):
        ax.xaxis.set_major_locator(RoomyLocator())
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_powerlimits((-5, 7))
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        add_legend(ax, *ax.get_legend_handles_labels())
    return ax


def add_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Put the legend under the axes, where it hides nothing, if the figure's layout makes room."""
    from matplotlib.transforms import offset_copy

    figure: Any = ax.figure.figure
    placement: dict[str, Any] = {"edgecolor": "0.8", "framealpha": 0.9}
    if figure.get_layout_engine() is not None and len(labels) <= _LONGEST_LEGEND_BELOW:
        placement = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": offset_copy(ax.transAxes, figure, y=-30, units="points"),
            "ncols": 2 if sum(sorted(map(len, labels))[-2:]) <= 52 else 1,
            "frameon": False,
        }
    legend = ax.legend(handles, labels, fontsize=8, handlelength=1.5, columnspacing=1, **placement)
    for text in legend.get_texts():
        text.set_parse_math(False)


def log_ticks(ax: Axes) -> None:
    """Make the horizontal axis logarithmic, with a few plain numbers on it."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_xscale("log")
    decades = np.ptp(np.log10(ax.get_xlim()))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=7))
    ax.xaxis.set_major_formatter("{x:.3g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def zero_line(ax: Axes, *, vertical: bool = False) -> None:
    """Mark zero behind the data."""
    (ax.axvline if vertical else ax.axhline)(0, color=GREY, linewidth=0.7, zorder=0.5)


def note_withheld(ax: Axes, what: str, concerns: Sequence[Concern]) -> None:
    """Say in the legend what is not drawn, and why."""
    ax.plot([], [], " ", label=fill(f"{what} withheld: {why(concerns)}", 48))


def figure_of(drawn: Any) -> Figure:
    """Return the figure of what a `plot` method returned."""
    return drawn if hasattr(drawn, "suptitle") else drawn.get_figure()


def figure_bytes(figure: Figure, format: str) -> bytes:
    """Render a figure and close it."""
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    try:
        # `savefig` would draw everything once more just to lay it out.
        automatic = (
            plt.rcParams["figure.autolayout"] or plt.rcParams["figure.constrained_layout.use"]
        )
        if not automatic and (engine := figure.get_layout_engine()) is not None:
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=format, dpi=200)
    finally:
        plt.close(figure)
    return buffer.getvalue()


def figure_format(path: str | os.PathLike[str]) -> str:
    """Return the image format that a file name asks for, or raise."""
    from matplotlib.backend_bases import FigureCanvasBase

    format = Path(path).suffix[1:].lower()
    if format == "pgf" or format not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot draw to {os.fspath(path)!r}: end the name in .png, .pdf or .svg.")
    return format


def save_figure(drawn: Any, path: str | os.PathLike[str]) -> None:
    """Write what a `plot` method returned, atomically."""
    write_atomically(path, figure_bytes(figure_of(drawn), figure_format(path)))


class Captions(TypedDict, total=False):
    """The user's title and axis labels, which every `plot` method takes.

    With several panels, a single label replaces the first panel's wherever it appears. A list gives
    one label to each panel.
    """

    title: str | None
    xlabel: str | Sequence[str] | None
    ylabel: str | Sequence[str] | None


def captioned(drawn: Drawn, **captions: Unpack[Captions]) -> Drawn:
    """Put the user's captions on a figure or on one panel, as plain text."""
    target: Any = drawn
    is_figure = hasattr(target, "suptitle")
    if is_figure:
        panels = [ax for ax in target.axes if ax.get_label() != "<colorbar>"]
    else:
        panels = [target]
        target.savefig = target.figure.figure.savefig  # whatever `plot` returns can be saved
    for name, given in captions.items():
        choice("option of plot", name, list(Captions.__annotations__))
        text: Any = given
        if text is None:
            continue
        if name == "xlabel":
            _set_labels([ax.xaxis.label for ax in panels], name, text)
        elif name == "ylabel":
            _set_labels([ax.yaxis.label for ax in panels], name, text)
        elif is_figure:
            target.suptitle(text, parse_math=False)
        else:
            target.set_title(text, loc="left", fontsize=11, parse_math=False)
    return drawn


def _set_labels(labels: list[Any], name: str, text: str | Sequence[str]) -> None:
    if isinstance(text, str):
        labels = [label for label in labels if label.get_text() == labels[0].get_text()]
        text = [text] * len(labels)
    if len(text) != len(labels):
        raise InputError(f"{name} must be one text, or one for each of the {len(labels)} panels.")
    for label, caption in zip(labels, text, strict=True):
        label.set(text=caption, parse_math=False)

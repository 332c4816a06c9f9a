"""A user's own title and axis labels, which every figure takes."""

from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

from rdted_jax.errors import InputError
from rdted_jax.options import choice
from rdted_jax.typeset.style import Drawn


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

"""A page about a kink, a contrast or a family: sentences, tables and figures, part by part."""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdted_jax.estimation import description
from rdted_jax.summaries import answers
from rdted_jax.summaries import text as summary
from rdted_jax.summaries.findings import Checks, Findings
from rdted_jax.typeset.markup import Section
from rdted_jax.typeset.style import figure_bytes
from rdted_jax.version import __version__

Draw = Callable[[Axes], object]


class Part(NamedTuple):
    """What stands under one heading."""

    title: str
    sections: Sequence[Section]
    figures: Iterable[Draw] = ()


def page_of(
    title: str, parts: Sequence[Part], heading: str | None, details: Mapping[str, str]
) -> str:
    """Return the page, under the user's `heading` if there is one."""
    shown = [part._asdict() | {"figures": [*map(embedded, part.figures)]} for part in parts]
    return fill("parts.html", title=title, heading=heading, parts=shown, details=details)


def embedded(draw: Draw) -> tuple[str, str]:
    """Return an image's source and its description."""
    figure = Figure(figsize=(4.6, 4.1), layout="constrained")
    draw(ax := figure.add_subplot())
    source = "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()
    return (
        source,
        f"{ax.get_title('left')}: {ax.get_ylabel() or 'covariates'} against {ax.get_xlabel()}",
    )


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("rdted_jax.reporting"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def fill(template: str, **context: Any) -> str:
    """Fill a template."""
    return _TEMPLATES.get_template(template).render(version=__version__, **context)


def render(template: str, found: Findings, checks: Checks, **context: Any) -> str:
    """Fill a template with the words of a fit's summary and any further `context`."""
    return fill(
        template,
        title=description.title(found.fit),
        headline=answers.what_is_it(found),
        questions=answers.questions(found, checks),
        facts=summary.facts(found, checks),
        estimates=summary.estimate_rows(found, detail=True),
        advice=summary.advice(found.fit, found.verdict, found.remark),
        conclusions=summary.conclusions(found, checks),
        **context,
    )

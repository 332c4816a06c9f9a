"""HTML templates, with every value escaped, and the notebook display of a fit."""

from typing import Any

import jinja2

from rdted_jax.display import formats, summary
from rdted_jax.results.findings import Findings

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("rdted_jax.display"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def render(template: str, found: Findings, **context: Any) -> str:
    """Fill a template with the words of a fit's summary and any further `context`."""
    return _TEMPLATES.get_template(template).render(
        title=formats.title(found.fit),
        facts=summary.facts(found),
        estimates=summary.estimate_rows(found),
        advice=summary.advice(found.fit),
        conclusions=summary.conclusions(found),
        **context,
    )

"""HTML templates, with every value escaped, and the notebook display of a fit."""

from typing import TYPE_CHECKING, Any

import jinja2

from rdted_jax.io import summary

if TYPE_CHECKING:
    from rdted_jax.analysis.result import Fit

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("rdted_jax.io"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def render(template: str, fit: "Fit", **context: Any) -> str:
    """Fill a template with the words of a fit's summary and any further `context`."""
    return _TEMPLATES.get_template(template).render(
        title=summary.title(fit),
        facts=summary.facts(fit),
        estimates=summary.estimate_rows(fit),
        advice=summary.advice(fit),
        conclusions=summary.conclusions(fit),
        **context,
    )

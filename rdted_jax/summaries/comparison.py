"""Several results side by side."""

from collections.abc import Mapping
from functools import partial

from rdted_jax.codes import Claim
from rdted_jax.estimation import description
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.summaries.columns import Column
from rdted_jax.summaries.text import inference_cells
from rdted_jax.typeset import formats, markup


def comparison_table(columns: Mapping[str, Column], format: str, digits: int) -> str:
    """Return a table with a column per result."""
    blocks = comparison_blocks(columns, digits)
    if format == "latex":
        return formats.Text(markup.to_latex(*blocks))
    rows = [row for block in blocks for row in block]
    return formats.Text(markup.to_text(rows) if format == "text" else markup.to_markdown(rows))


def comparison_blocks(columns: Mapping[str, Column], digits: int) -> list[markup.Rows]:
    """Return its header, its estimates and its settings."""
    every = [*columns.values()]
    settings = description.settings_of(
        [one.member for one in every], partial(_usual, digits=digits)
    )
    below = [
        {("", label): cell for label, cell in (_joint(one) | own | _concerns(one)).items()}
        for one, own in zip(every, settings, strict=True)
    ]
    above = markup.rows_of([_estimates(one, digits) for one in every])
    return [[["", *map(str, columns)]], above, markup.rows_of(below)]


def _estimates(found: Column, digits: int) -> markup.Cells:
    cells, level = {}, formats.percent(found.member.alpha)
    for term, row in found.table.to_dict("index").items():
        pvalue, interval = inference_cells(found.verdict, term, row, digits)
        cells[term, formats.TERMS[term]] = formats.number(row["estimate"], digits)
        cells[term, f"  robust {level} interval"] = interval
        cells[term, "  robust p-value"] = pvalue
    if found.weak_set and not found.verdict.allows(Claim.INTERVALS):
        cells["effect", f"  Anderson-Rubin {level} set"] = formats.pieces(found.weak_set, digits)
    return cells


def _joint(found: Column) -> dict[str, str]:
    joint = found.joint_pvalue
    shown = "" if joint is None else formats.pvalue(joint)
    return {"Joint p-value": "withheld" if shown and found.verdict.of_term("ted") else shown}


def _concerns(found: Column) -> dict[str, str]:
    return {"Concerns": ", ".join(dict.fromkeys(one.code for one in found.verdict.concerns))}


def _usual(fit: BaseFit, digits: int) -> dict[str, str]:
    settings = fit.settings
    return {
        "Outcome": fit.labels.y,
        "Rows": f"{fit.n:,}",
        "Rows within h": f"{fit.n_effective.sum():,}",
        "h": formats.pair(fit.h, digits),
        "b": formats.pair(fit.b, digits),
        "p, q": f"{settings.p}, {settings.q}",
        "Kernel": settings.kernel,
        "Variance": description.variance(fit),
        **description.controls(fit),
    }

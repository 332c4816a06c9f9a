"""Several fits side by side."""

from collections.abc import Mapping
from typing import Literal

from rdted_jax.codes import Claim
from rdted_jax.display import design
from rdted_jax.display.summary import inference_cells
from rdted_jax.results.findings import Findings
from rdted_jax.typeset import formats, markup

Format = Literal["markdown", "latex", "text"]


def comparison_table(fits: Mapping[str, Findings], format: str, digits: int) -> str:
    """Return a table with a column per fit."""
    blocks = [[["", *map(str, fits)]]]
    for describe in (_estimates, _design):
        columns = [describe(fit, digits) for fit in fits.values()]
        keys = sorted({key for column in columns for key in column})
        blocks.append([[key[1], *(column.get(key, "") for column in columns)] for key in keys])
    if format == "latex":
        return formats.Text(markup.to_latex(*blocks))
    rows = [row for block in blocks for row in block]
    return formats.Text(markup.to_text(rows) if format == "text" else markup.to_markdown(rows))


def _estimates(found: Findings, digits: int) -> dict[tuple[int, str], str]:
    """Cells keyed by (position, label), so that fits with different rows merge in order."""
    cells, level = {}, formats.percent(found.fit.settings.alpha)
    for j, (term, row) in enumerate(found.table.to_dict("index").items()):
        pvalue, interval = inference_cells(found.verdict, term, row, digits)
        cells[4 * j, formats.TERMS[term]] = formats.number(row["estimate"], digits)
        cells[4 * j + 1, f"  robust {level} interval"] = interval
        cells[4 * j + 2, "  robust p-value"] = pvalue
    if found.anderson_rubin is not None and not found.verdict.allows(Claim.INTERVALS):
        effects = formats.pieces(found.anderson_rubin.effect_set(), digits)
        cells[3, f"  Anderson-Rubin {level} set"] = effects
    return cells


def _design(found: Findings, digits: int) -> dict[tuple[int, str], str]:
    fit = found.fit
    settings, labels, joint = fit.settings, fit.labels, found.tests["joint"].pvalue
    cells = {
        "Joint p-value": formats.pvalue(joint) if found.verdict.allows(Claim.TESTS) else "withheld",
        "Outcome": labels.y,
        "Rows": f"{fit.n:,}",
        "Rows within h": f"{fit.n_effective.sum():,}",
        "h": formats.pair(fit.h, digits),
        "b": formats.pair(fit.b, digits),
        "p, q": f"{settings.p}, {settings.q}",
        "Kernel": settings.kernel,
        "Variance": ("leverage-adjusted" if labels.fixed_effects else settings.vce)
        + (", small sample" if settings.small_sample else ""),
        **design.controls(fit),
        "Concerns": ", ".join(dict.fromkeys(one.code for one in found.verdict.concerns)),
    }
    return {(j, label): cell for j, (label, cell) in enumerate(cells.items()) if cell}

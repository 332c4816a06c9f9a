"""Several fits side by side."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, get_args

from rdted_jax.errors import InputError
from rdted_jax.io import markup, summary
from rdted_jax.options import choice, whole_number

if TYPE_CHECKING:
    from rdted_jax.analysis.result import Fit

Format = Literal["markdown", "latex", "text"]


def compare(
    fits: "Mapping[str, Fit] | Sequence[Fit]", format: Format = "markdown", digits: int = 4
) -> str:
    """Return a table with a column per fit, headed by the keys of `fits` or by (1), (2), ...

    Each conventional estimate has its robust interval and p-value below it, to `digits`
    significant digits. The LaTeX needs the booktabs package.
    """
    choice("format", format, get_args(Format))
    if not isinstance(fits, Mapping):
        fits = {f"({j + 1})": fit for j, fit in enumerate(fits)}
    if not fits or not all(hasattr(fit, "first_stage") for fit in fits.values()):
        raise InputError("compare needs a list or a dict of one or more results of fit.")
    digits = whole_number("digits", digits, 1, 17)
    blocks = [[["", *map(str, fits)]]]
    for describe in (_estimates, _design):
        columns = [describe(fit, digits) for fit in fits.values()]
        keys = sorted({key for column in columns for key in column})
        blocks.append([[key[1], *(column.get(key, "") for column in columns)] for key in keys])
    if format == "latex":
        return summary.Text(markup.to_latex(*blocks))
    rows = [row for block in blocks for row in block]
    return summary.Text(markup.to_text(rows) if format == "text" else markup.to_markdown(rows))


def _estimates(fit: "Fit", digits: int) -> dict[tuple[int, str], str]:
    """Cells keyed by (position, label), so that fits with different rows merge in order."""
    cells = {}
    for j, row in enumerate(fit.tidy().itertuples()):
        interval = f"[{row.lower:.{digits}g}, {row.upper:.{digits}g}]"
        cells[3 * j, summary.TERMS[row.Index]] = f"{row.estimate:.{digits}g}"
        cells[3 * j + 1, f"  robust {summary.percent(fit.settings.alpha)} interval"] = interval
        cells[3 * j + 2, "  robust p-value"] = summary.pvalue(row.pvalue)
    return cells


def _design(fit: "Fit", digits: int) -> dict[tuple[int, str], str]:
    settings, labels = fit.settings, fit.labels
    cells = {
        "Joint p-value": summary.pvalue(fit.test(0, 0).pvalue),
        "Outcome": labels.y,
        "Rows": f"{fit.n:,}",
        "Rows within h": f"{fit.n_effective.sum():,}",
        "h": summary.pair(fit.h, digits),
        "b": summary.pair(fit.b, digits),
        "p, q": f"{settings.p}, {settings.q}",
        "Kernel": settings.kernel,
        "Variance": settings.vce + (", small sample" if settings.small_sample else ""),
        "Covariates": str(len(labels.covariates) - len(fit.dropped_covariates) or ""),
        "Clustered by": labels.cluster,
        "Weights": labels.weights,
    }
    return {(j, label): cell for j, (label, cell) in enumerate(cells.items()) if cell}

"""One self-contained HTML page about a fit."""

import base64
import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.figure import Figure

from rdted_jax import __version__
from rdted_jax.errors import RDWarning
from rdted_jax.io import summary
from rdted_jax.io.atomic import check_output, write_atomically
from rdted_jax.io.html import render
from rdted_jax.plots.style import figure_bytes, new_axes, own_figure

if TYPE_CHECKING:
    from rdted_jax.analysis.result import Fit


def report(
    fit: "Fit",
    path: str | os.PathLike[str] | None = None,
    *,
    title: str | None = None,
    details: Mapping[str, str] | None = None,
) -> str:
    """Return a page with the estimates, figures, sweep and checks; also write it to any `path`.

    `details` are further lines for its list of settings, such as the name of the data file.
    """
    if path is not None:
        check_output(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RDWarning)  # the page itself counts the failed bandwidths
        sweep = fit.sweep()
    influence = fit.influence()
    panels = new_axes(2)
    for ax, term in zip(panels, ("effect", "ted"), strict=True):
        influence.plot(term, ax)
    figures = {
        "fit": fit.plot(),
        "sweep": sweep.plot(),
        "influence": panels[0],
        "anderson_rubin": None if fit.jumps is None else fit.anderson_rubin().plot(),
    }
    breakdown, (low, high) = fit.band().breakdown_curvature(), fit.window
    page = render(
        "report.html",
        fit,
        heading=title,
        figures={name: drawn and _embedded(own_figure(drawn)) for name, drawn in figures.items()},
        linearity=summary.linearity_sentence(fit),
        breakdown=f"{breakdown:.3g}" if 0 < breakdown < float("inf") else None,
        sweep_failed=sweep.n_failed,
        influence=_influence_rows(influence.table()),
        details={
            "Window": f"{low:.6g} to {high:.6g} from the cutoff",
            "Mass points": fit.settings.masspoints,
            **(details or {}),
        },
        version=__version__,
    )
    if path is not None:
        write_atomically(path, page)
    return page


def _embedded(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()


def _influence_rows(table: pd.DataFrame) -> list[list[str]]:
    rows = [["Conclusion", "Rows", "Share", "Before", "After"]]
    for row in table.itertuples():
        name, before = f"{summary.TERMS[row.term]}: {row.conclusion}", f"{row.before:.4g}"
        if pd.isna(row.rows):
            rows.append([name, "none found", "", before, ""])
        else:
            rows.append([name, f"{row.rows:,}", f"{row.share:.2%}", before, f"{row.after:.4g}"])
    return rows

"""One self-contained HTML page about a fit."""

import base64
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from rdted_jax.display import summary
from rdted_jax.display.figures.fit import plot_fit
from rdted_jax.display.figures.honest import plot_sensitivity
from rdted_jax.display.figures.influence import plot_influence
from rdted_jax.display.figures.regions import plot_anderson_rubin
from rdted_jax.display.figures.style import figure_bytes, new_axes, own_figure
from rdted_jax.display.figures.sweeps import plot_sweep
from rdted_jax.display.formats import TERMS
from rdted_jax.display.honest import honest_rows, honest_sentences
from rdted_jax.display.html import render
from rdted_jax.results.batch import SweepRecord
from rdted_jax.results.findings import Checks, Panels
from rdted_jax.results.influence import InfluenceRecord
from rdted_jax.version import __version__


class Contents(NamedTuple):
    """Everything that a report shows."""

    panels: Panels
    checks: Checks
    sweep: SweepRecord
    sweep_table: pd.DataFrame
    influence: InfluenceRecord
    sensitivity: pd.DataFrame | None


def report_page(contents: Contents, title: str | None, details: Mapping[str, str]) -> str:
    """Return the page. `details` are further lines for its list of settings."""
    found, influence = contents.panels.findings, contents.influence
    axes = new_axes(2)
    for ax, term in zip(axes, ("effect", "ted"), strict=True):
        plot_influence(influence, term, ax)
    figures = {
        "fit": plot_fit(contents.panels, None, None),
        "sweep": plot_sweep(contents.sweep, contents.sweep_table, None, None),
        "influence": axes[0],
        "anderson_rubin": found.anderson_rubin and plot_anderson_rubin(found.anderson_rubin, None),
    }
    honest = contents.checks.honest
    if not isinstance(honest, str) and contents.sensitivity is not None:
        figures["sensitivity"] = plot_sensitivity(honest, contents.sensitivity, None, None)
    breakdown, (low, high) = found.band.breakdown_curvature(), found.fit.window
    return render(
        "report.html",
        found,
        heading=title,
        figures={name: drawn and _embedded(own_figure(drawn)) for name, drawn in figures.items()},
        linearity=summary.linearity_sentence(found.fit, contents.checks),
        breakdown=f"{breakdown:.3g}" if 0 < breakdown < float("inf") else None,
        honest=honest_sentences(honest),
        honest_rows=None if isinstance(honest, str) else honest_rows(honest),
        sweep_failed=contents.sweep.n_failed,
        influence=_influence_rows(influence.table()),
        details={
            "Window": f"{low:.6g} to {high:.6g} from the cutoff",
            "Mass points": found.fit.settings.masspoints,
            **details,
        },
        version=__version__,
    )


def _embedded(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()


def _influence_rows(table: pd.DataFrame) -> list[list[str]]:
    rows = [["Conclusion", "Rows", "Share", "Before", "After"]]
    for row in table.itertuples():
        name, before = f"{TERMS[row.term]}: {row.conclusion}", f"{row.before:.4g}"
        if pd.isna(row.rows):
            rows.append([name, "none found", "", before, ""])
        else:
            rows.append([name, f"{row.rows:,}", f"{row.share:.2%}", before, f"{row.after:.4g}"])
    return rows

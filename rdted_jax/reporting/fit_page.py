"""One self-contained HTML page about a fit."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.diagnostics.influence import Influence
from rdted_jax.diagnostics.validity import TITLES, Validity, describe, validity_panels
from rdted_jax.estimation.description import window
from rdted_jax.extrapolation.figure import plot_quantity
from rdted_jax.extrapolation.result import Extrapolation
from rdted_jax.extrapolation.text import extrapolation_sections
from rdted_jax.heterogeneity.figure import plot_moderator
from rdted_jax.heterogeneity.records import ModerationFindings, ModeratorView
from rdted_jax.heterogeneity.text import moderation_sections
from rdted_jax.honest_inference.figure import plot_sensitivity
from rdted_jax.names import collapsed
from rdted_jax.reporting.html import Draw, embedded, render
from rdted_jax.summaries.figure import panel_names, plot_fit
from rdted_jax.summaries.findings import Checks, Panels
from rdted_jax.summaries.text import honest_table
from rdted_jax.sweeps.figure import plot_sweep
from rdted_jax.sweeps.result import Sweep
from rdted_jax.sweeps.uniform import UniformSweep
from rdted_jax.typeset.formats import TERMS, number, why


class Contents(NamedTuple):
    """Everything that a report shows."""

    panels: Panels
    checks: Checks
    sweep: Sweep
    sweep_table: pd.DataFrame
    uniform: UniformSweep | str
    influence: Influence
    sensitivity: pd.DataFrame | None
    validity: Validity
    named_balance: bool  # whether the user chose the columns
    moderation: tuple[ModerationFindings, list[ModeratorView]] | None
    away: Extrapolation


def report_page(contents: Contents, title: str | None, details: Mapping[str, str]) -> str:
    """Return the page. `details` are further lines for its list of settings."""
    found, checks = contents.panels.findings, contents.checks
    balance = contents.validity.balance
    failed = [] if isinstance(balance, str) else balance.tidy().query("message != ''").index
    given, views = contents.moderation or (None, [])
    figures = _figures(contents)
    away = contents.away
    figures["away"] = [partial(plot_quantity, away, one) for one in away.rows.of.unique()]
    if given is not None:
        figures["moderation"] = [
            partial(plot_moderator, v, given.fit, given.verdict) for v in views
        ]
    return render(
        "report.html",
        found,
        checks,
        heading=title,
        figures={name: list(map(embedded, panels)) for name, panels in figures.items()},
        away=extrapolation_sections(away),
        away_concerns=[c for c in away.verdict.concerns if c not in found.verdict.concerns],
        moderation=given and moderation_sections(given),
        moderation_concerns=[
            c for c in (given.verdict.concerns if given else ()) if c not in found.verdict.concerns
        ],
        validity=[
            (name, TITLES[name], describe(one)) for name, one in contents.validity._asdict().items()
        ],
        concerned=bool(found.verdict.concerns),
        untested=collapsed(failed) if contents.named_balance else "",
        untested_because=why(found.verdict.against(Claim.TESTS)),
        honest_rows=honest_table(found, checks),
        searched=[] if isinstance(contents.uniform, str) else contents.uniform.sentences(),
        sweep_failed=contents.sweep.n_failed,
        influence=_influence_rows(contents.influence.table()),
        details={
            "Window": window(found.fit).removeprefix("for "),
            "Mass points": found.fit.settings.masspoints,
            **details,
        },
    )


def _figures(contents: Contents) -> dict[str, list[Draw]]:
    """Each panel is an image of its own, so that a narrow screen can stack them."""
    panels, honest, terms = contents.panels, contents.checks.honest, ("effect", "ted")
    figures: dict[str, list[Draw]] = {
        "fit": [partial(plot_fit, panels, name) for name in panel_names(panels)],
        "sweep": [
            partial(plot_sweep, contents.sweep, contents.sweep_table, contents.uniform, t)
            for t in terms
        ],
        "influence": [partial(contents.influence.plot, term) for term in terms],
    }
    robust = panels.findings.anderson_rubin
    if robust is not None and panels.findings.verdict.allows(Claim.INTERVALS):
        figures["fit"].append(robust.plot)
    if not isinstance(honest, str) and contents.sensitivity is not None:
        shown = terms[: 2 - honest.fit.fuzzy]
        figures["honest"] = [
            partial(plot_sensitivity, honest, contents.sensitivity, t) for t in shown
        ]
    return figures | validity_panels(contents.validity)


def _influence_rows(table: pd.DataFrame) -> list[list[str]]:
    rows = [["Conclusion", "Rows", "Share", "Before", "After"]]
    for row in table.itertuples():
        name, before = f"{TERMS[row.term]}: {row.conclusion}", number(row.before, 4)
        if pd.isna(row.rows):
            rows.append([name, "none found", "", before, ""])
        else:
            rows.append([name, f"{row.rows:,}", f"{row.share:.2%}", before, number(row.after, 4)])
    return rows

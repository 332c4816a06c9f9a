"""Gathering what the displays say of a fit."""

from functools import partial

import pandas as pd

from rdted_jax.analysis import wald
from rdted_jax.analysis.band import uniform_band
from rdted_jax.analysis.concerns import distinct_values, verdict_of
from rdted_jax.analysis.data_view import view_data
from rdted_jax.analysis.honest import honest_band, usual_honest
from rdted_jax.analysis.honest_intervals import honest_findings
from rdted_jax.analysis.linearity import linearity
from rdted_jax.codes import Claim
from rdted_jax.errors import attempt
from rdted_jax.results.findings import Checks, Findings, Panels
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.verdict import Verdict, claim_of_test, judged


def gather_findings(fit: FitRecord, verdict: Verdict | None = None) -> Findings:
    """Work out what follows from the fit's own numbers, under its own verdict or a fuller one."""
    verdict = verdict or verdict_of(fit)
    bind = partial(judged, verdict=verdict.about)
    return Findings(
        fit=fit,
        verdict=verdict,
        table=wald.estimate_table(fit),
        tests={
            "joint": wald.wald_test(fit, 0, 0),
            "effect": wald.wald_test(fit, effect=0),
            "ted": wald.wald_test(fit, ted=0),
        },
        first_stage=wald.first_stage(fit),
        reduced_form=wald.reduced_form(fit),
        region=bind(wald.region(fit)),
        anderson_rubin=None if fit.jumps is None else bind(wald.anderson_rubin(fit)),
        band=bind(uniform_band(fit)),
    )


def marked_table(fit: FitRecord, table: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return a table, by default of its estimates, with the codes that withhold any row's test."""
    table = wald.estimate_table(fit) if table is None else table
    verdict = verdict_of(fit, Claim.TESTS)
    marks = [", ".join(verdict.codes(claim_of_test(term))) for term in table.index]
    return table.assign(withheld=marks) if any(marks) else table


def gather_panels(fit: FitRecord, verdict: Verdict | None = None) -> Panels:
    """Work out what the figure of a fit shows. The band's concerns include all the others'."""
    found = gather_findings(fit, verdict or verdict_of(fit, Claim.BAND))
    honest = usual_honest(fit) if fit.jumps is None and found.verdict.allows(Claim.HONEST) else ""
    band = None if isinstance(honest, str) else honest_band(honest)
    return Panels(found, view_data(fit) if fit.has_data else [], band)


def run_checks(found: Findings) -> Checks:
    """Run the checks that need the data, or take them from a saved result."""
    fit, honest = found.fit, usual_honest(found.fit)
    if not isinstance(honest, str):
        honest = judged(honest, found.verdict.about)
    return Checks(
        linearity=attempt(lambda: linearity(fit)),
        honest=honest if isinstance(honest, str) else honest_findings(honest),
        n_distinct=distinct_values(fit),
    )

"""Gathering what the displays say of a fit."""

from rdted_jax.analysis import wald
from rdted_jax.analysis.band import uniform_band
from rdted_jax.analysis.concerns import all_concerns, distinct_values, withholding
from rdted_jax.analysis.data_view import view_data
from rdted_jax.analysis.honest import honest_band, honest_beside
from rdted_jax.analysis.honest_intervals import honest_findings
from rdted_jax.analysis.linearity import linearity
from rdted_jax.errors import InputError, RDError
from rdted_jax.inputs.settings import HonestOptions
from rdted_jax.results.findings import Checks, Findings, Panels
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.honest import HonestRecord


def gather_findings(fit: FitRecord) -> Findings:
    """Work out what follows from the fit's own numbers."""
    return Findings(
        fit=fit,
        table=wald.estimate_table(fit),
        tests={
            "joint": wald.wald_test(fit, 0, 0),
            "effect": wald.wald_test(fit, effect=0),
            "ted": wald.wald_test(fit, ted=0),
        },
        first_stage=wald.first_stage(fit),
        region=wald.region(fit),
        anderson_rubin=None if fit.jumps is None else wald.anderson_rubin(fit),
        band=uniform_band(fit),
    )


def gather_panels(fit: FitRecord) -> Panels:
    """Work out what the figure of a fit shows."""
    honest = _honest(fit) if fit.jumps is None else ""
    band = None if isinstance(honest, str) else honest_band(honest)
    return Panels(
        gather_findings(fit), view_data(fit) if fit.has_data else [], band, _withheld(fit)
    )


def run_checks(fit: FitRecord) -> Checks:
    """Run the checks that need the data, or take them from a saved result."""
    honest = _honest(fit)
    try:
        curvature = linearity(fit)
    except InputError as error:
        curvature = str(error)
    return Checks(
        linearity=curvature,
        honest=honest if isinstance(honest, str) else honest_findings(honest),
        concerns=all_concerns(fit),
        withheld=_withheld(fit),
        n_distinct=distinct_values(fit),
    )


def _withheld(fit: FitRecord) -> tuple[str, ...]:
    return tuple(concern.code for concern in withholding(fit))


def _honest(fit: FitRecord) -> HonestRecord | str:
    try:
        return honest_beside(fit, HonestOptions(fit._bound))
    except RDError as error:
        return str(error)

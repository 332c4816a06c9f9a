"""Writing a fit as versioned JSON. `load` reads it back."""

from typing import Any

from rdted_jax.codes import Claim, ConcernCode
from rdted_jax.estimation.base_fit import ARRAYS
from rdted_jax.honest_inference.intervals import HonestFindings
from rdted_jax.summaries.findings import Checks, Findings
from rdted_jax.typeset.json_text import plain
from rdted_jax.version import __version__

FORMAT = "rdted-fit"
FORMAT_VERSION = 1

# With `ARRAYS`, what a result is rebuilt from. Keys may be added; any other change needs a new
# version and a migration.
VALUES = ("n", "n_dropped", "dof", "cutoff")
RECORDS = ("jumps", "dropped_covariates", "support", "n_at_cutoff", "settings", "labels")


def as_dict(found: Findings, checks: Checks) -> dict[str, Any]:
    """Return the JSON object of a fit. Beside the stored fields it has conclusions for readers."""
    band, linearity, verdict = found.band, checks.linearity, found.verdict
    # Where only the variance is in doubt the stretches stay, as all numbers do, and are marked.
    no_line = verdict.has(ConcernCode.NONLINEAR) or verdict.has(ConcernCode.WEAK_FIRST_STAGE)
    return plain(
        {"format": FORMAT, "format_version": FORMAT_VERSION, "package_version": __version__}
        | {name: getattr(found.fit, name) for name in (*ARRAYS, *VALUES, *RECORDS)}
        | {
            "n_distinct": checks.n_distinct,
            "std_error_whole": found.fit.cache.whole_errors,
            "concerns": verdict.concerns,
            "warnings": [concern.message for concern in verdict.concerns],
            "withheld": verdict.withheld(),
            "tests": found.tests,
            "first_stage": found.first_stage,
            "reduced_form": found.reduced_form,
            "linearity": {"unavailable": linearity} if isinstance(linearity, str) else linearity,
            "band": {
                "window": band.window,
                "critical_value": band.critical_value,
                "excludes_zero": [] if no_line else band.signs(),
                "withheld": verdict.codes(Claim.BAND),
            },
            "honest": honest_dict(checks.honest),
        }
    )


def honest_dict(found: HonestFindings | str) -> dict[str, Any]:
    """Return the JSON object. An infinite end of a set becomes null."""
    if isinstance(found, str):
        return {"unavailable": found}
    fit, region, band = found.fit, found.region, found.band
    shown = ("estimate", "cov", "max_bias", "bound", "bound_source", "h", "n_effective", "dof")
    return (
        {name: getattr(fit, name) for name in shown}
        | {
            "p": fit.settings.p,
            "vce": fit.settings.vce,
            "concerns": fit.notes,
            "withheld": [one.code for one in fit.withheld],
            "effect": found.effect,
            "ted": found.ted,
            "region": {
                "critical_value": region.critical_value,
                "area": region.area,
                "pvalue": region.test(0, 0).pvalue,
                "breakdown_bound": region.breakdown_bound(),
            },
            "band": band
            and {
                "window": band.window,
                "bound": band.bound,
                "critical_value": band.critical_value,
                "excludes_zero": found.signs,
                "breakdown_bound_nearest_cutoff": found.band_breakdown,
            },
            "state": fit.core_estimate,
        }
        | ({"outcome_range": fit.outcome_range} if fit.outcome_range else {})
    )

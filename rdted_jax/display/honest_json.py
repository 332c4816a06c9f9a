"""An honest fit as JSON: its conclusions, and the numbers from which they can be had again."""

from typing import Any

from rdted_jax.results.findings import HonestFindings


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
            "concerns": fit._notes,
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
            "state": fit._result,
        }
        | ({"outcome_range": fit._outcome_range} if fit._outcome_range else {})
    )

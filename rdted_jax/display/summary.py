"""A fit in words: the pieces that the text summary, the notebook display and the report share."""

from rdted_jax.display import formats
from rdted_jax.display.formats import TERMS, number, p_equals, pair, percent, pvalue, wrapped
from rdted_jax.display.honest import honest_sentences
from rdted_jax.display.markup import to_text
from rdted_jax.results.findings import Checks, Findings
from rdted_jax.results.fit import FitRecord

# Below this, the plain 95% region covers about 93.5% or less.
_SUGGEST_SMALL_SAMPLE = 70


def facts(found: Findings) -> dict[str, str]:
    """Return the sample and the settings as labelled lines."""
    fit = found.fit
    settings, labels = fit.settings, fit.labels
    left, right = fit.n_effective
    variance = settings.vce + (
        f" ({settings.neighbors} neighbours)" if settings.vce == "nn" else ""
    )
    if fit.dof is not None:
        variance += f", {fit.dof:.1f} degrees of freedom"
    lines = {
        "Rows": f"{fit.n:,} used, {fit.n_dropped:,} dropped for missing values",
        "Within h": f"{left:,} left, {right:,} right",
        "Bandwidths": f"h = {pair(fit.h)}, b = {pair(fit.b)} ({settings.selector or 'given'})",
        "Polynomial": f"p = {settings.p}, q = {settings.q}, {settings.kernel} kernel",
        "Variance": variance + (", small-sample inference" if settings.small_sample else ""),
    }
    if isinstance(fit.cutoff, str):
        lines["Unit of x"] = "days"
    if (stage := found.first_stage) is not None:
        lines["Treatment"] = (
            f"{labels.treatment}, first-stage F = {stage.f_statistic:.4g}, "
            f"{settings.linearization} linearization"
        )
    if fit.n_clusters is not None:
        lines["Clusters"] = f"{labels.cluster}: {fit.n_clusters[0]} left, {fit.n_clusters[1]} right"
    if labels.covariates:
        used = [name for name in labels.covariates if name not in fit.dropped_covariates]
        lines["Covariates"] = ", ".join(used) or "none left"
    if labels.weights is not None:
        lines["Weights"] = labels.weights
    return lines


def estimate_rows(found: Findings) -> list[list[str]]:
    """Return the table of estimates as cells, header first."""
    interval = f"{percent(found.fit.settings.alpha)} interval"
    rows = [["", "Estimate", "Corrected", "Robust s.e.", "p-value", interval]]
    for row in found.table.itertuples():
        values = map(number, (row.estimate, row.estimate_bc, row.std_error))
        rows.append(
            [TERMS[row.Index], *values, pvalue(row.pvalue), formats.interval(row.lower, row.upper)]
        )
    return rows


def linearity_sentence(fit: FitRecord, checks: Checks) -> str:
    """Report the test of τ″(0) = 0, or why there is none."""
    test = checks.linearity
    if isinstance(test, str):
        return test
    return (
        f"Local linearity is {_verdict(test.pvalue, fit)}: the effect's second derivative is "
        f"{test.estimate:.4g} ({p_equals(test.pvalue)})."
    )


def advice(fit: FitRecord) -> list[str]:
    """Return the fit's warnings, and a suggestion where the degrees of freedom are low."""
    lines = [f"Warning: {warning}" for warning in fit.warnings]
    if not fit.settings.small_sample and fit.dof is not None and fit.dof < _SUGGEST_SMALL_SAMPLE:
        vce = "hc2" if fit.n_clusters is None else "cr2"
        lines.append(
            f"With {fit.dof:.0f} degrees of freedom the region is likely too small. Consider "
            f'small_sample=True with vce="{vce}" (--small-sample --vce {vce}).'
        )
    return lines


def conclusions(found: Findings) -> list[str]:
    """Say whether a constant effect is rejected, and where the band excludes zero."""
    fit, band = found.fit, found.band
    joint, slope = found.tests["joint"].pvalue, found.tests["ted"].pvalue
    lines = [f"No effect and no slope, jointly, is {_verdict(joint, fit)} ({p_equals(joint)})."]
    if (robust := found.anderson_rubin) is not None:
        lines[0] += (
            f" The Anderson-Rubin test of this has {p_equals(robust.test(0, 0).pvalue)}, "
            f"and its region is {'bounded' if robust.bounded else 'unbounded'}."
        )
    trend = f": it {'rises' if fit.estimate_bc[1] > 0 else 'falls'} with {fit.labels.x}"
    lines.append(
        f"A constant effect is {_verdict(slope, fit)} (TED = 0, {p_equals(slope)})"
        f"{trend if slope < fit.settings.alpha else ''}."
    )
    signs = formats.signs(band.excludes_zero())
    lines.append(
        f"Under local linearity from {band.window[0]:.4g} to {band.window[1]:.4g}, measured from "
        f"the cutoff, the {percent(band.alpha)} uniform band (critical value "
        f"{band.critical_value:.3f}) "
        + (f"excludes zero: the effect is {signs}." if signs else "excludes zero nowhere.")
    )
    return lines


def full_text(found: Findings, checks: Checks) -> str:
    """Return the whole summary."""
    blocks = [
        formats.title(found.fit),
        wrapped((f"{name:<12}{value}" for name, value in facts(found).items()), 12),
        to_text(estimate_rows(found)),
        wrapped(advice(found.fit)),
        wrapped([linearity_sentence(found.fit, checks), *conclusions(found)], 2),
        wrapped(honest_sentences(checks.honest), 2),
    ]
    return "\n\n".join(filter(None, blocks))


def _verdict(probability: float, fit: FitRecord) -> str:
    alpha = fit.settings.alpha
    return f"{'rejected' if probability < alpha else 'not rejected'} at {100 * alpha:.6g}%"

"""A fit in words: the pieces that the text summary, the notebook display and the report share."""

from rdted_jax.display import formats
from rdted_jax.display.formats import TERMS, interval, number, p_equals, pair, percent, wrapped
from rdted_jax.display.honest import honest_sentences
from rdted_jax.display.markup import to_text
from rdted_jax.names import collapsed
from rdted_jax.results.findings import Checks, Findings
from rdted_jax.results.fit import FitRecord

# Below this, the plain 95% region covers about 93.5% or less.
_SUGGEST_SMALL_SAMPLE = 70


def headline(found: Findings, checks: Checks) -> str:
    """Give the effect and its interval in a sentence."""
    level, effect = percent(found.fit.settings.alpha), found.table.loc["effect"]
    if _weak(checks) and found.anderson_rubin is not None:
        pieces = " or ".join(interval(*piece) for piece in found.anderson_rubin.effect_set())
        return (
            f"The first stage is weak: the Anderson-Rubin {level} set for the effect is {pieces}."
        )
    subject = "The effect" if found.fit.jumps is None else "The compliers' effect"
    return (
        f"{subject} at the cutoff is {number(effect.estimate, 4)}, with a robust {level} interval "
        f"of {interval(effect.lower, effect.upper)}."
    )


def facts(found: Findings, checks: Checks) -> dict[str, str]:
    """Return the sample and the settings as labelled lines."""
    fit = found.fit
    settings, labels = fit.settings, fit.labels
    within = "{:,} left, {:,} right".format(*fit.n_effective)
    if checks.n_distinct is not None and (checks.n_distinct < fit.n_effective).any():
        within += ", at {:,} and {:,} distinct values".format(*checks.n_distinct)
    variance = settings.vce + f" ({settings.neighbors} neighbours)" * (settings.vce == "nn")
    if labels.fixed_effects:
        variance = "leverage-adjusted residuals"
    # Degrees of freedom count rows, and would flatter a score with few values.
    if fit.dof is not None and not any(one.code == "few_values" for one in checks.concerns):
        variance += f", {fit.dof:,.1f} degrees of freedom"
    method = f"p = {settings.p}, q = {settings.q}, {settings.kernel} kernel; {variance}"
    lines = formats.sample_facts(fit) | {
        "Within h": within,
        "Bandwidths": f"h = {pair(fit.h)}, b = {pair(fit.b)} ({settings.selector or 'given'})",
        "Method": method + ", small-sample inference" * settings.small_sample,
    }
    if (stage := found.first_stage) is not None:
        lines["Treatment"] = (
            f"{labels.treatment}, first-stage F = {number(stage.f_statistic, 4)}, "
            f"{settings.linearization} linearization"
        )
    if fit.n_clusters is not None:
        lines["Clusters"] = "{}: {:,} left, {:,} right".format(labels.cluster, *fit.n_clusters)
    if labels.covariates:
        used = [name for name in labels.covariates if name not in fit.dropped_covariates]
        lines["Covariates"] = collapsed(used) or "none left"
    if labels.fixed_effects:
        lines["Absorbed"] = ", ".join(labels.fixed_effects) + " (fixed effects)"
    if labels.weights is not None:
        lines["Weights"] = labels.weights
    return lines


def estimate_rows(found: Findings, checks: Checks) -> list[list[str]]:
    """Return the table of estimates as cells, header first."""
    level = f"{percent(found.fit.settings.alpha)} interval"
    rows = [["", "Estimate", "Corrected", "Robust s.e.", "p-value", level]]
    for row in found.table.itertuples():
        values = map(number, (row.estimate, row.estimate_bc, row.std_error))
        verdict = [formats.pvalue(row.pvalue), interval(row.lower, row.upper)]
        if _weak(checks) and row.Index in ("effect", "ted"):
            verdict = ["-", "withheld"]
        rows.append([TERMS[row.Index], *values, *verdict])
    return rows


def linearity_sentence(fit: FitRecord, checks: Checks) -> str:
    """Give the interval for τ″(0) and its test, or say why there is none."""
    test = checks.linearity
    if _weak(checks):
        return "The tests of linearity and of a constant effect, and the band, are withheld."
    if isinstance(test, str):
        return test
    return (
        f"The effect's second derivative lies in {interval(test.lower, test.upper)}, so local "
        f"linearity is {_verdict(test.pvalue, fit)} ({p_equals(test.pvalue)})."
    )


def advice(fit: FitRecord, checks: Checks) -> list[str]:
    """Return the concerns, and a suggestion where the degrees of freedom are low."""
    lines = [f"Warning: {concern.message}" for concern in checks.concerns]
    if not fit.settings.small_sample and fit.dof is not None and fit.dof < _SUGGEST_SMALL_SAMPLE:
        vce = "hc2" if fit.n_clusters is None else "cr2"
        lines.append(
            f"With {fit.dof:.0f} degrees of freedom the region is likely too small. Consider "
            f'small_sample=True with vce="{vce}" (--small-sample --vce {vce}).'
        )
    return lines


def conclusions(found: Findings, checks: Checks) -> list[str]:
    """Give each verdict that the concerns allow, and then the honest ones."""
    fit, lines = found.fit, []
    joint, slope = found.tests["joint"].pvalue, found.tests["ted"].pvalue
    if not _weak(checks):
        lines.append(
            f"No effect and no slope, jointly, is {_verdict(joint, fit)} ({p_equals(joint)})."
        )
        way = "rises" if fit.estimate_bc[1] > 0 else "falls"
        trend = f": at the cutoff it {way} with {fit.labels.x}" * (slope < fit.settings.alpha)
        lines.append(
            f"A constant effect is {_verdict(slope, fit)} (TED = 0, {p_equals(slope)}){trend}."
        )
    if (robust := found.anderson_rubin) is not None:
        lines.append(
            f"The Anderson-Rubin test of no effect and no slope has "
            f"{p_equals(robust.test(0, 0).pvalue)}; its region is "
            f"{'un' * (not robust.bounded)}bounded."
        )
    lines.append(linearity_sentence(fit, checks))
    if not checks.withheld:
        lines.append(_band_sentence(found))
    return lines + honest_sentences(checks.honest)


def full_text(found: Findings, checks: Checks) -> str:
    """Return the whole summary."""
    blocks = [
        formats.title(found.fit) + "\n" + wrapped([headline(found, checks)], 2),
        wrapped(advice(found.fit, checks), 2),
        wrapped((f"{name:<12}{value}" for name, value in facts(found, checks).items()), 12),
        to_text(estimate_rows(found, checks)),
        wrapped(conclusions(found, checks), 2),
    ]
    return "\n\n".join(filter(None, blocks))


def _weak(checks: Checks) -> bool:
    return "weak_first_stage" in checks.withheld


def _verdict(probability: float, fit: FitRecord) -> str:
    alpha = fit.settings.alpha
    return f"{'rejected' if probability < alpha else 'not rejected'} at {100 * alpha:.6g}%"


def _band_sentence(found: Findings) -> str:
    band, signs = found.band, formats.signs(found.band.excludes_zero())
    low, high = (number(end, 4) for end in band.window)
    return (
        f"If it is linear from {low} to {high} around the cutoff, the {percent(band.alpha)} "
        "uniform "
        + (f"band says that the effect is {signs}." if signs else "band excludes zero nowhere.")
    )

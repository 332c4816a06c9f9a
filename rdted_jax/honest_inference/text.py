"""The text of an honest fit. The bound is an assumption, so every conclusion names it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdted_jax.argument_types import Pair
from rdted_jax.estimation import description
from rdted_jax.estimation.description import signs_in_words, without_negligible
from rdted_jax.estimation.ranges import Interval
from rdted_jax.honest_inference.intervals import HonestFindings, HonestTerm
from rdted_jax.typeset import formats
from rdted_jax.typeset.formats import TERMS, number, pair, percent, why, wrapped
from rdted_jax.typeset.tables import to_text

if TYPE_CHECKING:
    from rdted_jax.honest_inference.result import Honest

_DERIVATIVES = {1: "second", 2: "third"}


def _assumption(fit: Honest) -> str:
    """Say what is bounded, by how much, and where that figure came from."""
    subject = "each side's mean" + (" of y less the effect of treatment" if fit.fuzzy else "")
    source = "as given" if fit.bound_source == "given" else f"a guess from a {fit.bound_source} fit"
    derivative = _DERIVATIVES[fit.settings.p]
    return (
        f"{subject} has a {derivative} derivative of at most M = {number(fit.bound, 3)}, {source}"
    )


def honest_sentences(findings: HonestFindings | str) -> list[str]:
    """Say what holds under smoothness alone, or why that is not known."""
    if isinstance(findings, str):
        return [f"There is no honest result. {findings}"]
    fit = findings.fit
    effect = _set_with_breakdown(findings.effect, fit.bound)
    ted = _set_with_breakdown(findings.ted, fit.bound)
    sentence = (
        f"Under smoothness alone ({_assumption(fit)}), and at h = {pair(fit.h, 4)}, the honest "
        f"{percent(fit.settings.alpha)} {'set' if fit.fuzzy else 'interval'} is {effect} for the "
        f"effect, and {ted} for the TED."
    )
    return [sentence, *_band_sentence(findings)]


def honest_rows(findings: HonestFindings) -> list[list[str]]:
    """Return the table of honest estimates as cells, header first."""
    fit = findings.fit
    level = f"Honest {percent(fit.settings.alpha)}"
    rows = [["", "Estimate", "s.e.", "Worst bias", "p-value", level, "Breakdown M"]]
    for j, (name, term) in enumerate([("effect", findings.effect), ("ted", findings.ted)]):
        values = (number(v, 4) for v in (fit.estimate[j], fit.cov[j, j] ** 0.5, fit.max_bias[j]))
        breakdown = number(term.breakdown_bound, 3) if term.breakdown_bound else "-"
        rows.append([TERMS[name], *values, formats.pvalue(term.pvalue), _set(term), breakdown])
    return rows


def honest_text(findings: HonestFindings) -> str:
    """Return the summary of an honest fit on its own."""
    fit = findings.fit
    settings = fit.settings
    left, right = fit.n_effective
    joint_pvalue = findings.region.test(0, 0).pvalue
    origin = "least area" if settings.h is None else "given"
    dof = "" if fit.dof is None else f", {fit.dof:.1f} degrees of freedom"
    absorbed = ", ".join(fit.labels.fixed_effects)
    variance = f"fixed effects of {absorbed}" if absorbed else settings.vce
    facts = description.sample_facts(fit) | {
        "Within h": f"{left:,} left, {right:,} right; h = {pair(fit.h)} ({origin})",
        "Method": f"honest, p = {settings.p}, {settings.kernel} kernel, {variance}{dof}",
        "Assumes": _assumption(fit),
    }
    breakdown = findings.region.breakdown_bound()
    lines = [
        f"No effect and no slope, jointly, has {formats.p_equals(joint_pvalue)}"
        + (f"; it is rejected for M up to {number(breakdown, 3)}." if breakdown else "."),
        *_band_sentence(findings),
        "The breakdown M is the largest at which an interval leaves zero out, with h held fixed.",
    ]
    if fit.fuzzy:
        lines.append("The sets invert tests. The TED's is a projection of the joint region.")
    rows = honest_rows(findings)
    if fit.withheld:
        lines = [f"Its tests, breakdown bounds and band are withheld: {why(fit.withheld)}."]
        rows = [[*row[:4], row[5]] for row in rows]
    blocks = [
        description.title(fit),
        wrapped((f"{name:<12}{value}" for name, value in facts.items()), 12),
        to_text(rows),
        wrapped(f"Warning: {warning}" for warning in fit.warnings),
        wrapped(lines, 2),
    ]
    return "\n\n".join(filter(None, blocks))


def _set(term: HonestTerm) -> str:
    return formats.pieces(term.pieces, 4)


def _set_with_breakdown(term: HonestTerm, bound: float) -> str:
    breakdown = number(term.breakdown_bound, 3)
    if term.breakdown_bound > bound:
        return f"{_set(term)} (not zero for M up to {breakdown})"
    if term.breakdown_bound:
        return f"{_set(term)} (M below {breakdown} would exclude zero)"
    return _set(term)


def _band_sentence(findings: HonestFindings) -> list[str]:
    """Say where the honest band excludes zero. A fuzzy design has no band."""
    if findings.band is None:
        return []
    start = f"If M = {number(findings.band.bound, 3)} holds across the cutoff too, the honest band"
    if not findings.signs:
        return [f"{start} excludes zero nowhere.{why_band_is_wider(findings)}"]
    if not (signs := without_negligible(findings.fit, findings.signs)):
        return [f"{start} excludes zero only on a sliver that holds almost no rows."]
    at_cutoff = ""
    if findings.band_breakdown:
        breakdown = number(findings.band_breakdown, 3)
        at_cutoff = f" Nearest the cutoff it has a sign for M up to {breakdown}."
    return [
        f"{start} is {signs_in_words(findings.fit, signs)}.{at_cutoff}{why_band_is_wider(findings)}"
    ]


def sign_of(term: HonestTerm) -> int:
    """Return the sign of every value in a term's set; 0 if it holds zero, or both signs."""
    return int(term.pieces[0][0] > 0) - int(term.pieces[-1][1] < 0)


def misses_the_cutoff(window: Pair, signs: list[Interval]) -> bool:
    """Say whether the window holds the cutoff, but no range that excludes zero does."""
    return window[0] <= 0 <= window[1] and not any(span.low <= 0 <= span.high for span in signs)


def why_band_is_wider(findings: HonestFindings) -> str:
    """Explain why the band includes zero at the cutoff, if the effect's interval excludes it."""
    band = findings.band
    bound = findings.fit.bound
    if band is None or not sign_of(findings.effect):
        return ""
    if not misses_the_cutoff(band.window, findings.signs):
        return ""
    more = ""
    if band.bound > 1.05 * bound > 0:
        more = f" and allows {number(band.bound / bound, 2)} times the bound"
    return f" It is wider than the honest interval, as it holds at all points at once{more}."

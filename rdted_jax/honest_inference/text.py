"""An honest fit in words. The bound is an assumption, so it is shown with every conclusion."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdted_jax.estimation import description
from rdted_jax.estimation.ranges import Interval
from rdted_jax.estimation.signs import signs_in_words, substantial
from rdted_jax.honest_inference.intervals import HonestFindings, HonestTerm
from rdted_jax.inputs.types import Pair
from rdted_jax.typeset import formats
from rdted_jax.typeset.formats import TERMS, number, pair, percent, why, wrapped
from rdted_jax.typeset.markup import to_text

if TYPE_CHECKING:
    from rdted_jax.honest_inference.result import Honest

_DERIVATIVES = {1: "second", 2: "third"}


def assumption(fit: Honest) -> str:
    """Say what is bounded, by how much, and where that figure came from."""
    subject = "each side's mean" + (" of y less the effect of treatment" if fit.fuzzy else "")
    source = "as given" if fit.bound_source == "given" else f"a guess from a {fit.bound_source} fit"
    derivative = _DERIVATIVES[fit.settings.p]
    return (
        f"{subject} has a {derivative} derivative of at most M = {number(fit.bound, 3)}, {source}"
    )


def honest_sentences(found: HonestFindings | str) -> list[str]:
    """Say what holds under smoothness alone, or why that is not known."""
    if isinstance(found, str):
        return [f"There is no honest result. {found}"]
    fit = found.fit
    lines = [
        f"Under smoothness alone ({assumption(fit)}), and at h = {pair(fit.h, 4)}, the honest "
        f"{percent(fit.settings.alpha)} "
        f"{'set' if fit.fuzzy else 'interval'} is {_claim(found.effect, fit.bound)} for the "
        f"effect, and {_claim(found.ted, fit.bound)} for the TED."
    ]
    return lines + _band_sentence(found)


def honest_rows(found: HonestFindings) -> list[list[str]]:
    """Return the table of honest estimates as cells, header first."""
    fit, level = found.fit, f"Honest {percent(found.fit.settings.alpha)}"
    rows = [["", "Estimate", "s.e.", "Worst bias", "p-value", level, "Breakdown M"]]
    for j, (name, term) in enumerate([("effect", found.effect), ("ted", found.ted)]):
        values = (number(v, 4) for v in (fit.estimate[j], fit.cov[j, j] ** 0.5, fit.max_bias[j]))
        limit = number(term.breakdown_bound, 3) if term.breakdown_bound else "-"
        rows.append([TERMS[name], *values, formats.pvalue(term.pvalue), _set(term), limit])
    return rows


def honest_text(found: HonestFindings) -> str:
    """Return the summary of an honest fit on its own."""
    fit, settings = found.fit, found.fit.settings
    (left, right), joint = fit.n_effective, found.region.test(0, 0).pvalue
    origin = "least area" if settings.h is None else "given"
    dof = "" if fit.dof is None else f", {fit.dof:.1f} degrees of freedom"
    absorbed = ", ".join(fit.labels.fixed_effects)
    variance = f"fixed effects of {absorbed}" if absorbed else settings.vce
    facts = description.sample_facts(fit) | {
        "Within h": f"{left:,} left, {right:,} right; h = {pair(fit.h)} ({origin})",
        "Method": f"honest, p = {settings.p}, {settings.kernel} kernel, {variance}{dof}",
        "Assumes": assumption(fit),
    }
    limit = found.region.breakdown_bound()
    lines = [
        f"No effect and no slope, jointly, has {formats.p_equals(joint)}"
        + (f"; it is rejected for M up to {number(limit, 3)}." if limit else "."),
        *_band_sentence(found),
        "The breakdown M is the largest at which an interval leaves zero out, with h held fixed.",
    ]
    if fit.fuzzy:
        lines.append("The sets invert tests. The TED's is a projection of the joint region.")
    rows = honest_rows(found)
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


def _claim(term: HonestTerm, bound: float) -> str:
    limit = number(term.breakdown_bound, 3)
    if term.breakdown_bound > bound:
        return f"{_set(term)} (not zero for M up to {limit})"
    return _set(term) + (f" (M below {limit} would exclude zero)" if term.breakdown_bound else "")


def _band_sentence(found: HonestFindings) -> list[str]:
    if found.band is None:
        return []
    start = f"If M = {number(found.band.bound, 3)} holds across the cutoff too, the honest band"
    if not found.signs:
        return [f"{start} excludes zero nowhere.{why_wider(found)}"]
    if not (signs := substantial(found.fit, found.signs)):
        return [f"{start} excludes zero only on a sliver that holds almost no rows."]
    limit = number(found.band_breakdown, 3)
    kept = f" Nearest the cutoff it has a sign for M up to {limit}." if found.band_breakdown else ""
    return [f"{start} is {signs_in_words(found.fit, signs)}.{kept}{why_wider(found)}"]


def sign_of(term: HonestTerm) -> int:
    """The sign of every value in a set; 0 if it holds zero, or both signs."""
    return int(term.pieces[0][0] > 0) - int(term.pieces[-1][1] < 0)


def misses_the_cutoff(window: Pair, signs: list[Interval]) -> bool:
    """Say whether the window holds the cutoff, and none of the signed ranges does."""
    return window[0] <= 0 <= window[1] and not any(one.low <= 0 <= one.high for one in signs)


def why_wider(honest: HonestFindings) -> str:
    """Explain an honest band that has no sign at the cutoff, where the interval has one."""
    band, bound = honest.band, honest.fit.bound
    if band is None or not (
        sign_of(honest.effect) and misses_the_cutoff(band.window, honest.signs)
    ):
        return ""
    more = ""
    if band.bound > 1.05 * bound > 0:
        more = f" and allows {number(band.bound / bound, 2)} times the bound"
    return f" It is wider than the honest interval, as it holds at all points at once{more}."

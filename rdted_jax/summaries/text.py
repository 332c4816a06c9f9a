"""A fit in words: the pieces that the text summary, the notebook display and the report share."""

from collections.abc import Iterable
from dataclasses import asdict
from itertools import zip_longest
from typing import Any

import numpy as np

from rdted_jax import defaults
from rdted_jax.codes import NOISY_VARIANCE, Claim, ConcernCode
from rdted_jax.estimation import description
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.signs import signs_in_words, substantial
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.honest_inference.text import honest_rows, honest_sentences
from rdted_jax.names import collapsed
from rdted_jax.summaries import answers
from rdted_jax.summaries.findings import Checks, Findings
from rdted_jax.typeset import formats
from rdted_jax.typeset.formats import TERMS, interval, number, p_equals, pair, percent, why, wrapped
from rdted_jax.typeset.markup import to_text

# Below this, the plain 95% region covers about 93.5% or less.
_SUGGEST_SMALL_SAMPLE = 70
_QUESTION_WIDTH = 15


def facts(found: Findings, checks: Checks) -> dict[str, str]:
    """Return the sample and the settings as labelled lines."""
    treatment = ""
    if (stage := found.first_stage) is not None:
        full = ", full linearization" * (found.fit.settings.linearization == "full")
        treatment = f"first-stage F = {number(stage.f_statistic, 4)}{full}"
    return facts_of(found.fit, found.verdict, checks.n_distinct, treatment)


def facts_of(
    fit: BaseFit, verdict: Verdict, n_distinct: np.ndarray | None, treatment: str
) -> dict[str, str]:
    """Return those lines for any fit, given what to say of its `treatment`."""
    settings, labels = fit.settings, fit.labels
    within = "{:,} left, {:,} right".format(*fit.n_effective)
    if n_distinct is not None and (n_distinct < fit.n_effective).any():
        within += ", at {:,} and {:,} distinct values".format(*n_distinct)
    variance = settings.vce + f" ({settings.neighbors} neighbours)" * (settings.vce == "nn")
    if labels.fixed_effects:
        variance = "leverage-adjusted residuals"
    # Degrees of freedom count rows, and would flatter a score with few values.
    if fit.dof is not None and not verdict.has(ConcernCode.FEW_VALUES):
        variance += f", {fit.dof:,.1f} degrees of freedom"
    method = f"p = {settings.p}, q = {settings.q}, {settings.kernel} kernel; {variance}"
    lines = description.sample_facts(fit) | {
        "Within h": within,
        "Bandwidths": f"h = {pair(fit.h)}, b = {pair(fit.b)} ({settings.selector or 'given'})",
        "Method": method + ", small-sample inference" * settings.small_sample,
    }
    if treatment:
        lines["Treatment"] = f"{labels.treatment}, {treatment}"
    if fit.n_clusters is not None:
        counts = "the fewer has " * bool(labels.second_cluster) + "{:,} left, {:,} right"
        counts += " within b" if (fit.b > fit.h).any() else " within h"
        lines["Clusters"] = f"{description.clusters(fit)} ({counts.format(*fit.n_clusters)})"
    if labels.covariates:
        used = [name for name in labels.covariates if name not in fit.dropped_covariates]
        lines["Covariates"] = collapsed(used) or "none left"
    if labels.fixed_effects:
        lines["Absorbed"] = ", ".join(labels.fixed_effects) + " (fixed effects)"
    if labels.weights is not None:
        lines["Weights"] = labels.weights
    return lines


def inference_cells(
    verdict: Verdict, term: str, row: dict[str, float], digits: int = 4
) -> list[str]:
    """Return a term's p-value and interval, as far as the verdict allows them."""
    tested, bounded = not verdict.of_term(term), verdict.bounds(term)
    return [
        formats.pvalue(row["pvalue"]) if tested else "withheld",
        interval(row["lower"], row["upper"], digits) if bounded else "withheld",
    ]


def estimate_rows(found: Findings, detail: bool) -> list[list[str]]:
    """Return the table of estimates as cells, header first."""
    terms = list(found.table.to_dict("index").items())
    if found.reduced_form is not None:
        terms.insert(2, ("reduced_form", asdict(found.reduced_form)))
    return term_rows(terms if detail else terms[:4], found.verdict, found.fit.settings.alpha)


def term_rows(terms: Iterable[tuple[str, Any]], verdict: Verdict, alpha: float) -> list[list[str]]:
    """Return any terms' estimates as cells, header first."""
    rows = [["", "Estimate", "Corrected", "Robust s.e.", "p-value", f"{percent(alpha)} interval"]]
    for term, row in terms:
        values = (number(row[name]) for name in ("estimate", "estimate_bc", "std_error"))
        rows.append([TERMS[term], *values, *inference_cells(verdict, term, row)])
    return rows


def advice(fit: BaseFit, verdict: Verdict, remark: str) -> list[str]:
    """Return the concerns, and a suggestion where the degrees of freedom are low."""
    lines = [f"Warning: {concern.message}" for concern in verdict.concerns]
    lines += [remark] * bool(remark)
    told = any(map(verdict.has, NOISY_VARIANCE)) or not verdict.allows(Claim.TESTS)
    few = fit.dof is not None and fit.dof < _SUGGEST_SMALL_SAMPLE
    if few and not told and (remedy := fit.settings.small_sample_remedy(fit.labels.fixed_effects)):
        lines.append(
            f"With {fit.dof:.0f} degrees of freedom, coverage may fall short: {remedy[0]}."
        )
    return lines


def conclusions(found: Findings, checks: Checks) -> list[str]:
    """Give every test and bound that the verdict allows."""
    fit, verdict, lines = found.fit, found.verdict, []
    if doubts := verdict.against(Claim.TESTS):
        lines.append(
            f"The tests of the effect, of the TED and of linearity are withheld: {why(doubts)}."
        )
    else:
        joint, slope = found.tests["joint"].pvalue, found.tests["ted"].pvalue
        lines += [
            f"No effect and no slope, jointly, is {_decided(joint, fit)} ({p_equals(joint)}).",
            f"A constant effect is {_decided(slope, fit)} (TED = 0, {p_equals(slope)}).",
            *_detectable(checks.detectable),
            _linearity(found, checks),
        ]
    lines += _band(found)
    if doubts := verdict.against(Claim.HONEST):
        return [*lines, f"The honest result's tests, bounds and band are withheld: {why(doubts)}."]
    if (robust := found.anderson_rubin) is not None:
        lines.append(
            f"The Anderson-Rubin test of no effect and no slope has "
            f"{p_equals(robust.test(0, 0).pvalue)}; its region is "
            f"{'un' * (not robust.bounded)}bounded, and its set for the effect is "
            f"{formats.pieces(robust.effect_set(), 4)}."
        )
    return lines + honest_sentences(checks.honest)


def honest_table(found: Findings, checks: Checks) -> list[list[str]]:
    """Return the cells of the honest result, or none where it is absent or withheld."""
    if isinstance(checks.honest, str) or not found.verdict.allows(Claim.HONEST):
        return []
    return honest_rows(checks.honest)


def full_text(found: Findings, checks: Checks, detail: bool) -> str:
    """Return the whole summary."""
    labelled = facts(found, checks).items()
    blocks = [
        description.title(found.fit),
        wrapped([answers.what_is_it(found)]),
        wrapped(advice(found.fit, found.verdict, found.remark), 2),
        "\n".join(_beside(*one) for one in answers.questions(found, checks).items()),
        to_text(estimate_rows(found, detail)),
    ]
    if detail:
        blocks += [
            wrapped(conclusions(found, checks), 2),
            to_text(honest_table(found, checks)),
            wrapped((f"{name:<12}{value}" for name, value in labelled), 12),
        ]
    else:
        blocks.append(wrapped([" ".join(f"{name}: {value}." for name, value in labelled)]))
    return "\n\n".join(filter(None, blocks))


def _beside(question: str, answer: str) -> str:
    indent = _QUESTION_WIDTH + 2
    left = wrapped([question], width=_QUESTION_WIDTH).splitlines()
    right = wrapped([answer], width=formats.WIDTH - indent).splitlines()
    return "\n".join(
        f"{a:<{indent}}{b}".rstrip() for a, b in zip_longest(left, right, fillvalue="")
    )


def _decided(probability: float, fit: BaseFit) -> str:
    alpha = fit.settings.alpha
    return f"{'rejected' if probability < alpha else 'not rejected'} at {100 * alpha:.6g}%"


def _detectable(sizes: dict[str, float]) -> list[str]:
    """What a test that found nothing could have found."""
    names = {"effect": "an effect", "ted": "a TED"}
    if not (missed := [f"{names[term]} of ±{number(size, 3)}" for term, size in sizes.items()]):
        return []
    return [
        f"These data would detect {' or '.join(missed)} with {defaults.POWER:.0%} power. A smaller "
        "one could well go unseen."
    ]


def _linearity(found: Findings, checks: Checks) -> str:
    test, fit = checks.linearity, found.fit
    if isinstance(test, str):
        return test
    text = (
        f"The effect's second derivative lies in {interval(test.lower, test.upper)} "
        f"({p_equals(test.pvalue)} against zero)"
    )
    if test.pvalue < fit.settings.alpha:
        return f"{text}, so linearity is {_decided(test.pvalue, fit)}."
    bend = answers.bend_in_words(found, test, max(-fit.window[0], fit.window[1]))
    return f"{text}. Does it follow a line to the end of the window? {bend}"


def _band(found: Findings) -> list[str]:
    fit, band = found.fit, found.band
    if doubts := found.verdict.against(Claim.BAND):
        return [f"The linear band is withheld: {why(doubts)}."]
    signs = signs_in_words(fit, substantial(fit, band.signs()))
    lines = [
        f"If the effect is linear {description.window(fit)}, the {percent(band.alpha)} uniform band "
        + (
            f"says that it is {signs}."
            if signs
            else "gives it a sign on no stretch that holds rows."
        )
    ]
    if 0 < (limit := band.breakdown_curvature()) < float("inf"):
        lines.append(
            "It keeps that sign on the whole window while its second derivative is at most "
            f"{number(limit, 3)} in size: the breakdown curvature."
        )
    return lines

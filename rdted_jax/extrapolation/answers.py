"""Putting a question to the assumptions, and judging what each answers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim, ConcernCode
from rdted_jax.diagnostics.concerns import verdict_of
from rdted_jax.diagnostics.refitting import shifted
from rdted_jax.errors import Concern, attempt
from rdted_jax.estimation.inference import WaldTest
from rdted_jax.estimation.multiplicity import all_at_once
from rdted_jax.extrapolation import shapes, stand_ins, takeup
from rdted_jax.extrapolation.assumptions import ASSUMPTIONS, CONSTANT, Wording
from rdted_jax.extrapolation.question import Answer, Question, intervals, pick
from rdted_jax.extrapolation.second_group import parallel_groups
from rdted_jax.heterogeneity.effects import in_words
from rdted_jax.numerals import number
from rdted_jax.typeset.formats import why

_ANSWERS: dict[str, Callable[[Question], dict[str, Answer]]] = {
    "smooth": stand_ins.smooth,
    "monotone": stand_ins.monotone,
    "linear": shapes.linear,
    "same_effect": shapes.same_effect,
    "ignorable_score": stand_ins.ignorable_score,
    "parallel_outcome": stand_ins.parallel_outcome,
    "parallel_groups": parallel_groups,
    "ignorable_takeup": takeup.ignorable_takeup,
}
Columns: TypeAlias = dict[str, Any]
_SIZES = "breakdown", "allowed"
_NUMBERS = "estimate", "estimate_bc", "std_error", "lower", "upper"
_TEST_COLUMNS = [
    "assumption",
    "of",
    "test",
    "statistic",
    "restrictions",
    "pvalue",
    "level",
    "refuted",
    "note",
    "stretches",
]
_EMPTY = "The stretch has no rows."
_WEAK = Concern(
    ConcernCode.WEAK_FIRST_STAGE,
    "In some stretches the share of compliers is too uncertain to divide by.",
)


class Judgement(NamedTuple):
    """One assumption's answers, as tables."""

    rows: pd.DataFrame
    tests: pd.DataFrame
    wording: Wording
    concerns: tuple[Concern, ...]  # its own, and those of the fit that withhold it


def ask(question: Question, name: str, alpha: float) -> Judgement:
    """Return one assumption's rows. If it cannot serve the design, they say why."""
    answers, rows, tests = attempt(lambda: _ANSWERS[name](question)), [], []
    concerns: list[Concern] = []
    fuzzy, bound = question.fit.jumps is not None, np.nan
    for quantity in ["all" * fuzzy] if name == "ignorable_takeup" else question.fits:
        own = _blank(question, name, quantity)
        if isinstance(answers, str):
            rows.append(pd.DataFrame(own | {"note": answers}))
            continue
        answer, fit = (
            answers[quantity],
            question.fits.get(quantity, question.fits.get("eligibility")),
        )
        assert fit is not None
        verdict = verdict_of(fit, answer.claim, answer.whole_clusters).adding(answer.concerns)
        cited = not verdict.against(answer.claim)
        its_own = replace(verdict, concerns=tuple(answer.concerns)).against(Claim.BAND)
        doubts = *verdict.against(answer.claim), *its_own
        made, refuted = _tested(question, answer, cited)
        tests += [{"assumption": name, "of": quantity} | one for one in made]
        _fill(question, own, answer, refuted, alpha)
        claims = ~np.isnan(own["lower"])
        weak = claims & answer.weak
        each = [(*doubts, *[_WEAK] * int(w)) * int(c) for c, w in zip(claims, weak, strict=True)]
        own["withheld"] = [", ".join(dict.fromkeys(one.code for one in row)) for row in each]
        own["reason"] = [*map(why, each)]
        concerns += [_WEAK] * bool(weak.any())
        rows.append(pd.DataFrame(own))
        concerns, bound = [*concerns, *answer.concerns, *doubts], answer.bound
    table = pd.DataFrame(tests, columns=_TEST_COLUMNS).astype({"pvalue": float, "refuted": bool})
    kept = tuple(dict.fromkeys(concerns))
    return Judgement(
        pd.concat(rows, ignore_index=True), table, _worded(question, name, bound), kept
    )


def refutation(wording: Wording) -> Concern:
    """Return the concern of a result that rests on an assumption which the data refute."""
    return Concern(ConcernCode.REFUTED, f"The data refute that {wording.statement}.")


def _blank(question: Question, name: str, quantity: str) -> Columns:
    stretches, fit, count = question.stretches, question.fit, len(question.stretches.edges)
    low, high = ([shifted(fit, edge[j]) for edge in stretches.edges] for j in (0, 1))
    columns: Columns = {"assumption": name, "of": quantity, "low": low, "high": high}
    columns |= {"rows": stretches.rows} | {key: np.full(count, np.nan) for key in _NUMBERS}
    columns |= {"refuted": np.zeros(count, bool)} | {key: np.full(count, np.nan) for key in _SIZES}
    return columns | {"note": "", "withheld": "", "reason": "", "stretch": np.arange(count)}


def _tested(question: Question, answer: Answer, cited: bool) -> tuple[list[dict], np.ndarray]:
    """Each test that governs a stretch with an answer, and which stretches are refuted."""
    stretches, made = question.stretches, []
    served = (answer.lacking == "") & (stretches.rows > 0)
    refuted = np.zeros(len(served), bool)
    for what, result, side, part in answer.tests:
        governed = served & (True if side is None else stretches.some(stretches.side == side))
        if not governed.any():
            continue
        level = part * question.fit.settings.alpha
        result = result if cited else "It is withheld, for the fit's concerns."
        rejects = isinstance(result, WaldTest) and bool(result.pvalue < level)
        refuted |= governed & rejects
        numbers = vars(result) | {"note": ""} if isinstance(result, WaldTest) else {"note": result}
        numbers |= {"stretches": np.flatnonzero(governed).tolist()}
        made.append({"test": what, "level": level, "refuted": rejects} | numbers)
    return made, refuted


def _fill(
    question: Question, rows: Columns, answer: Answer, refuted: np.ndarray, alpha: float
) -> None:
    """Fill in the intervals, which hold for all the stretches together."""
    note = rows["note"] = np.where(rows["rows"] == 0, _EMPTY, answer.lacking)
    note[(note == "") & ~(np.diag(answer.found.cov) > 0)] = "Its noise cannot be measured."
    if not len(served := np.flatnonzero(note == "")):
        return
    found, open_end = pick(answer.found, served), (answer.open_end + np.zeros(len(note)))[served]
    turned = np.where(open_end == 0, 1, open_end)
    cov, sides = found.cov * np.outer(turned, turned), 1 if open_end.all() else 2
    firm = ~(answer.weak & (note == ""))[served]  # the others are withheld, and need no allowance
    firm |= not firm.any()
    level = all_at_once(cov[np.ix_(firm, firm)], np.ones(firm.sum()), alpha, False, sides)[0]
    ends, exposure = intervals(found, level), answer.exposure[served]
    lower = np.where(open_end < 0, -np.inf, ends.lower)
    upper = np.where(open_end > 0, np.inf, ends.upper)
    with np.errstate(divide="ignore", invalid="ignore"):
        breakdown = np.maximum(np.maximum(lower, -upper), 0) / exposure
    lower, upper = lower - answer.bound * exposure, upper + answer.bound * exposure
    breakdown[(lower <= 0) & (upper >= 0)] = np.nan
    # The effect of one unit of a treatment that comes in other amounts has no such limit.
    per_dose = rows["of"] == "compliers" and not question.all_or_nothing
    least, most = _possible(question, answer, served, level, per_dose)
    impossible = (lower > most) | (upper < least)
    note[served[impossible]] = "It gives an effect that the outcome's range rules out."
    out = refuted[served] | impossible
    numbers = ends.estimate, ends.estimate_bc, ends.std_error
    claims = np.maximum(lower, least), np.minimum(upper, most), breakdown, answer.allowed[served]
    values = *numbers, *np.where(out, np.nan, claims), out
    for key, own in zip((*_NUMBERS, *_SIZES, "refuted"), values, strict=True):
        rows[key][served] = own


def _possible(
    question: Question, answer: Answer, served: np.ndarray, level: float, per_dose: bool
) -> Any:
    """The ends that the outcome's range leaves for the effect."""
    if question.outcome_range is None or per_dose:
        return -np.inf, np.inf
    low, high = question.outcome_range
    if answer.observed is None:
        return low - high, high - low
    # The effect is the signed mean outcome, less the same mean of something within the range.
    mean, mix = intervals(pick(answer.observed, served), level), question.stretches.mix[served]
    least, most = (mix @ np.where(question.treated, a, -b) for a, b in ((low, high), (high, low)))
    return np.maximum(mean.lower - most, low - high), np.minimum(mean.upper - least, high - low)


def _worded(question: Question, name: str, bound: float) -> Wording:
    wording = CONSTANT if name == "same_effect" and not question.given else ASSUMPTIONS[name]
    return filled_in(wording, question, number(bound, 3) if bound == bound else "some bound")


def filled_in(wording: Wording, question: Question, bound: str = "") -> Wording:
    """Return an assumption's texts with the columns' names."""
    labels, earlier = question.fit.labels, question.comparison and question.comparison.name
    names = {"x": labels.x, "y": labels.y, "earlier": earlier, "given": _few(question.given)}
    return Wording(*(text.format("{}", **names, bound=bound) for text in wording))


def _few(given: Sequence[Any]) -> str:
    return in_words(given) if len(given) <= 4 else f"the {len(given)} covariates"

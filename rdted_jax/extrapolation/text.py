"""The summary of an extrapolation, and its table for a journal."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdted_jax.extrapolation.assumptions import QUANTITIES
from rdted_jax.summaries import journal
from rdted_jax.typeset.formats import (
    estimate_and_interval,
    number,
    p_equals,
    percent,
    pvalue,
    wrapped,
)
from rdted_jax.typeset.tables import Rows, Section, typeset

if TYPE_CHECKING:
    from rdted_jax.extrapolation.result import Extrapolation

_ACROSS = 3  # ranges in one table
_HEADINGS = {
    "eligibility": "Eligibility",
    "compliers": "Treatment, compliers",
    "all": "Treatment, all rows",
}


def extrapolation_text(result: Extrapolation) -> str:
    """Return the whole summary."""
    first, *others = (section.text() for section in extrapolation_sections(result))
    warnings = wrapped((f"Warning: {concern.message}" for concern in result.verdict.concerns), 2)
    return "\n\n".join(filter(None, [result.title, first, warnings, *others]))


def extrapolation_sections(result: Extrapolation) -> list[Section]:
    """Return the introduction and then, for each quantity, its tables and conclusions."""
    sections = [Section([_introduction(result)], [])]
    for quantity, rows in result.rows.groupby("of", sort=False):
        tables = [
            _table(result, rows[rows.range_index.isin(part)]) for part in _ranges_by_table(result)
        ]
        if quantity:
            sections.append(Section([QUANTITIES[quantity].upper()], []))
        sections += [Section([], table) for table in tables]
        sections.append(Section([_conclusion(result, quantity)], []))
        by_assumption = rows.groupby("assumption", sort=False)
        sections += [
            Section([_assumption_paragraph(result, name, assumption_rows)], [])
            for name, assumption_rows in by_assumption
        ]
    last = ["A test that does not object is no proof.", *result.untried]
    return [*sections, Section([" ".join(last)], [])]


def _range_name(result: Extrapolation, index: int) -> str:
    """Name a range, as in "10 to 20"."""
    return _where(result, [index]).removeprefix("from ")


def _span(result: Extrapolation, low: float, high: float) -> str:
    return result.scale.describe_range(low, high, min(end - start for start, end in result.edges))


def _ranges_by_table(result: Extrapolation) -> list[np.ndarray]:
    return np.array_split(np.arange(len(result.edges)), -(-len(result.edges) // _ACROSS))


def _introduction(result: Extrapolation) -> str:
    quantity, at_cutoff = list(result.at_cutoff.items())[-1]
    whose = "compliers' " if quantity else ""
    span = _span(result, min(a for a, _ in result.edges), max(b for _, b in result.edges))
    weight = " by weight" if result.scale.labels.weights else ""
    together = " Those of one assumption hold together." if len(result.edges) > 1 else ""
    return (
        f"Does the {whose}effect of {number(at_cutoff.estimate, 3)} hold away from the cutoff? "
        f"Here are average effects on {result.scale.labels.y} for {result.scale.name} {span} "
        f"({result.share:.0%} of the rows{weight}), with {percent(result.alpha)} "
        f"intervals.{together}"
    )


def _cell(row: Any, digits: int | None = None) -> str:
    if row.refuted:
        return "refuted"
    if np.isnan(row.lower):
        return "no answer" if row.rows else "no rows"
    return "withheld" if row.withheld else _ends(row.lower, row.upper, digits)


def _ends(lower: float, upper: float, digits: int | None = None) -> str:
    if np.isinf(lower) and np.isinf(upper):
        return "no bound"
    finite = [end for end in (lower, upper) if np.isfinite(end)]
    if digits is not None:
        texts = [
            journal.fixed(end, (finite[-1] - finite[0]) / 4 or abs(end), digits) for end in finite
        ]
    elif len(finite) == 2:  # to two digits
        texts = [estimate_and_interval(end, 0, 10 * (upper - lower))[0] for end in finite]
    else:
        texts = [number(finite[0], 2)]
    if len(texts) == 2:
        return " to ".join(texts)
    return f"{'above' if np.isinf(upper) else 'below'} {texts[0]}"


def _tests(result: Extrapolation, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the tests that govern some rows of one assumption and quantity."""
    tests = result.test_rows
    first = rows.iloc[0]
    candidates = tests[(tests.assumption == first.assumption) & (tests.of == first.of)]
    wanted = set(rows.range_index)
    governs = [not wanted.isdisjoint(governed) for governed in candidates.ranges]
    return candidates[np.array(governs, bool)]


def _test_status(result: Extrapolation, rows: pd.DataFrame) -> str:
    if rows.refuted.any():
        return "refute it"
    if rows.estimate.isna().all():
        return ""
    return "do not object" if _tests(result, rows).pvalue.notna().any() else "cannot test it"


def _table(result: Extrapolation, rows: pd.DataFrame) -> Rows:
    names = [_range_name(result, j) for j in rows.range_index.unique()]
    table = [["If we assume that", "the data", *names]]
    for name, assumption_rows in rows.groupby("assumption", sort=False):
        cells = [_cell(row) for row in assumption_rows.itertuples()]
        table.append([result.wording[name].short, _test_status(result, assumption_rows), *cells])
    union = result.union_rows().query("of == @rows.of.iloc[0]").set_index("range_index")
    union = union.reindex(rows.range_index.unique())
    if union.assumptions.fillna("").str.contains(",").any():
        cells = [
            "" if np.isnan(a) else _ends(a, b)
            for a, b in zip(union.lower, union.upper, strict=True)
        ]
        table.append(["any one that stands", "", *cells])
    return table


def _signs(rows: pd.DataFrame) -> np.ndarray:
    return (rows.lower.to_numpy() > 0).astype(int) - (rows.upper.to_numpy() < 0).astype(int)


def _where(result: Extrapolation, ranges: Sequence[int]) -> str:
    """Name some ranges, with adjacent ones joined."""
    runs: list[list[float]] = []
    for low, high in sorted(result.edges[j] for j in ranges):
        if runs and runs[-1][1] == low:
            runs[-1][1] = high
        else:
            runs.append([low, high])
    return " and ".join(_span(result, *run) for run in runs)


def _conclusion(result: Extrapolation, quantity: str) -> str:
    """Say which assumptions give the effect a sign, and which contradict each other."""
    rows = result.standing().query("of == @quantity")
    sentences = []
    by_assumption = {
        name: group.set_index("range_index")
        for name, group in rows.groupby("assumption", sort=False)
    }
    filled = result.rows[result.rows.rows > 0].range_index.nunique()
    for sign, word in ((1, "positive"), (-1, "negative")):
        names = [
            result.wording[k].short
            for k, group in by_assumption.items()
            if sum(_signs(group) == sign) == filled
        ]
        if names:
            where = "in every stretch" if filled > 1 else "there"
            sentences.append(f"The average is {word} {where} if {', or if '.join(names)}.")
    if not sentences:
        what = "one sign to every stretch" if filled > 1 else "it a sign"
        sentences.append(f"No assumption that stands gives {what}.")
    for (first, first_rows), (second, second_rows) in combinations(by_assumption.items(), 2):
        both = first_rows.join(second_rows.add_suffix("_2"), how="inner")
        if len(apart := both.index[(both.lower > both.upper_2) | (both.upper < both.lower_2)]):
            sentences.append(
                f'"{result.wording[first].short.capitalize()}" and '
                f'"{result.wording[second].short}" disagree {_where(result, apart)}, so at least '
                "one of them fails."
            )
    return " ".join(sentences)


def _assumption_paragraph(result: Extrapolation, name: str, rows: pd.DataFrame) -> str:
    wording = result.wording[name]
    sentences = [f"{wording.short.capitalize()} ({name}): this assumes that {wording.statement}."]
    for test in _tests(result, rows).itertuples():
        if np.isnan(test.pvalue):
            sentences.append(f"There is no test for {test.test}. {test.note}")
        else:
            verb = "show" if test.refuted else "do not show"
            sentences.append(f"The data {verb} {test.test} ({p_equals(test.pvalue)}).")
    if rows.refuted.any():
        sentences.append(
            f"So it is refuted, and says nothing, {_where(result, rows.range_index[rows.refuted])}."
        )
    for note, group in rows[(rows.note != "") & (rows.rows > 0)].groupby("note", sort=False):
        where = f" {_where(result, group.range_index)}" if len(group) < len(rows) else ""
        sentences.append(f"It has no answer{where}. {note}")
    claims = rows[rows.lower.notna()]
    for reason, group in claims.groupby("reason"):
        where = f" {_where(result, group.range_index)}" if len(group) < len(claims) else ""
        if reason:
            sentences.append(f"Its intervals{where} are withheld, since {reason}.")
        else:
            sentences += _robustness(result, name, group)
    return " ".join(sentences)


def _robustness(result: Extrapolation, name: str, rows: pd.DataFrame) -> list[str]:
    """Say where the intervals exclude zero, and how large a violation would overturn that."""
    signs = _signs(rows)
    violation = result.wording[name].violation
    if not signs.any():
        return ["It gives no stretch a sign."]
    words = {1: "positive", -1: "negative"}
    parts = [
        f"{words[s]} {_where(result, rows.range_index[signs == s])}" for s in words if s in signs
    ]
    signed = rows[signs != 0]
    weakest = signed.loc[(signed.breakdown / signed.allowed.fillna(1)).fillna(np.inf).idxmin()]
    sentences = [f"Under it the average is {', and '.join(parts)}."]
    if np.isinf(weakest.breakdown):
        return sentences
    overturn = f"{violation.format(number(weakest.breakdown, 2))} would overturn"
    overturn += " that" if len(signed) == 1 else " the weakest of those"
    if np.isnan(weakest.allowed):
        return [*sentences, f"{overturn}, and the data cannot rule it out."]
    sentences.append(f"{overturn}; the data allow {number(weakest.allowed, 2)}.")
    if (weak := signed.allowed > signed.breakdown).any():
        where = "it" if weak.all() else f"the sign {_where(result, signed.range_index[weak])}"
        sentences.append(f"So the test is too weak to vouch for {where}.")
    return sentences


def extrapolation_table(
    result: Extrapolation, format: str, digits: int, notes: Sequence[str]
) -> str:
    """Return a table with a column per range, and each assumption's intervals and test."""
    counts = result.rows.drop_duplicates("range_index").rows
    blocks = [[[result.scale.name, *(_range_name(result, j) for j in range(len(counts)))]]]
    for quantity, rows in result.rows.groupby("of", sort=False):
        block = [[_HEADINGS[quantity], *[""] * len(counts)]] if quantity else []
        for name, group in rows.groupby("assumption", sort=False):
            cells = [_cell(row, digits) for row in group.itertuples()]
            least = [_tests(result, group.iloc[[j]]).pvalue.min() for j in range(len(group))]
            block.append([result.wording[name].short.capitalize(), *cells])
            if not np.isnan(least).all():
                pvalues = ["" if np.isnan(p) else pvalue(p) for p in least]
                block.append(["Least p-value of its tests", *pvalues])
        blocks.append(block)
    blocks.append([["Rows", *(f"{count:,}" for count in counts)]])
    footnotes = [
        f"Average effects on {result.scale.labels.y}, with {percent(result.alpha)} intervals that "
        "hold together within each assumption.",
        *(
            f"{wording.short.capitalize()}: {wording.statement}."
            for wording in result.wording.values()
        ),
        "A test that does not reject is no proof.",
    ]
    if reasons := " or ".join(dict.fromkeys(filter(None, result.rows.reason))):
        footnotes.append(f"Intervals are withheld where {reasons}.")
    if codes := ", ".join(dict.fromkeys(concern.code for concern in result.verdict.concerns)):
        footnotes.append(f"Concerns: {codes}.")
    return typeset(blocks, [*footnotes, *notes], format)

"""Average effects away from the cutoff, in words and as a journal's table."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdted_jax.extrapolation.assumptions import QUANTITIES
from rdted_jax.summaries import journal
from rdted_jax.typeset.formats import matched, number, p_equals, percent, pvalue, wrapped
from rdted_jax.typeset.markup import Rows, Section
from rdted_jax.typeset.tables import typeset

if TYPE_CHECKING:
    from rdted_jax.extrapolation.result import Extrapolation

_ACROSS = 3  # stretches in one table
_HEADINGS = {
    "eligibility": "Eligibility",
    "compliers": "Treatment, compliers",
    "all": "Treatment, all rows",
}


def extrapolation_text(found: Extrapolation, title: str) -> str:
    """Return the whole summary."""
    first, *others = (one.text() for one in extrapolation_sections(found))
    warnings = wrapped((f"Warning: {one.message}" for one in found.verdict.concerns), 2)
    return "\n\n".join(filter(None, [title, first, warnings, *others]))


def extrapolation_sections(found: Extrapolation) -> list[Section]:
    """Return the question and then, for each quantity, its tables and what they come to."""
    sections = [Section([_question(found)], [])]
    for quantity, rows in found.rows.groupby("of", sort=False):
        tables = [_table(found, rows[rows.stretch.isin(part)]) for part in _parts(found)]
        sections += [Section([QUANTITIES[quantity].upper()], [])] if quantity else []
        sections += [Section([], table) for table in tables]
        sections.append(Section([_in_all(found, quantity)], []))
        each = rows.groupby("assumption", sort=False)
        sections += [Section([_of_one(found, name, own)], []) for name, own in each]
    last = ["A test that does not object is no proof.", *found.untried]
    return [*sections, Section([" ".join(last)], [])]


def place(found: Extrapolation, stretch: int) -> str:
    """Name a stretch, as in "10 to 20"."""
    text = _where(found, [stretch])
    return text.removeprefix("from ")


def _span(found: Extrapolation, low: float, high: float) -> str:
    return found.scale.stretch(low, high, min(end - start for start, end in found.edges))


def _parts(found: Extrapolation) -> list[np.ndarray]:
    return np.array_split(np.arange(len(found.edges)), -(-len(found.edges) // _ACROSS))


def _question(found: Extrapolation) -> str:
    quantity, one = list(found.at_cutoff.items())[-1]
    whose = "compliers' " * bool(quantity)
    span = _span(found, min(a for a, _ in found.edges), max(b for _, b in found.edges))
    weight = " by weight" * bool(found.scale.labels.weights)
    together = " Those of one assumption hold together." * (len(found.edges) > 1)
    return (
        f"Does the {whose}effect of {number(one.estimate, 3)} hold away from the cutoff? Here are "
        f"average effects on {found.scale.labels.y} for {found.scale.name} {span} "
        f"({found.share:.0%} of the rows{weight}), with {percent(found.alpha)} intervals.{together}"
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
    elif len(finite) == 2:
        texts = [matched(end, 0, 10 * (upper - lower))[0] for end in finite]  # to two digits
    else:
        texts = [number(finite[0], 2)]
    if len(texts) == 2:
        return " to ".join(texts)
    return f"{'above' if np.isinf(upper) else 'below'} {texts[0]}"


def _tests(found: Extrapolation, rows: pd.DataFrame) -> pd.DataFrame:
    """The tests that govern some rows of one assumption and quantity."""
    tests, first = found.test_rows, rows.iloc[0]
    own = tests[(tests.assumption == first.assumption) & (tests.of == first.of)]
    return own[np.array([bool(set(one) & set(rows.stretch)) for one in own.stretches], bool)]


def _the_data(found: Extrapolation, rows: pd.DataFrame) -> str:
    if rows.refuted.any():
        return "refute it"
    if rows.estimate.isna().all():
        return ""
    return "do not object" if _tests(found, rows).pvalue.notna().any() else "cannot test it"


def _table(found: Extrapolation, rows: pd.DataFrame) -> Rows:
    table = [["If we assume that", "the data", *(place(found, j) for j in rows.stretch.unique())]]
    for name, own in rows.groupby("assumption", sort=False):
        table.append(
            [found.wording[name].short, _the_data(found, own), *map(_cell, own.itertuples())]
        )
    union = found.union_rows().query("of == @rows.of.iloc[0]").set_index("stretch")
    union = union.reindex(rows.stretch.unique())
    if union.assumptions.fillna("").str.contains(",").any():
        cells = [
            "" if np.isnan(a) else _ends(a, b)
            for a, b in zip(union.lower, union.upper, strict=True)
        ]
        table.append(["any one that stands", "", *cells])
    return table


def _signs(rows: pd.DataFrame) -> np.ndarray:
    return 1 * (rows.lower.to_numpy() > 0) - 1 * (rows.upper.to_numpy() < 0)


def _where(found: Extrapolation, stretches: Sequence[int]) -> str:
    """Name some stretches, with neighbours joined."""
    runs: list[list[float]] = []
    for low, high in sorted(found.edges[j] for j in stretches):
        if runs and runs[-1][1] == low:
            runs[-1][1] = high
        else:
            runs.append([low, high])
    return " and ".join(_span(found, *run) for run in runs)


def _in_all(found: Extrapolation, quantity: str) -> str:
    """What holds under some assumptions, and where two cannot both be true."""
    rows, said = found.standing().query("of == @quantity"), []
    each = {name: own.set_index("stretch") for name, own in rows.groupby("assumption", sort=False)}
    filled = found.rows[found.rows.rows > 0].stretch.nunique()
    for sign, word in ((1, "positive"), (-1, "negative")):
        names = [
            found.wording[k].short for k, own in each.items() if sum(_signs(own) == sign) == filled
        ]
        if names:
            where = "in every stretch" if filled > 1 else "there"
            said.append(f"The average is {word} {where} if {', or if '.join(names)}.")
    if not said:
        what = "one sign to every stretch" if filled > 1 else "it a sign"
        said.append(f"No assumption that stands gives {what}.")
    for (first, one), (second, other) in combinations(each.items(), 2):
        both = one.join(other.add_suffix("_2"), how="inner")
        if len(apart := both.index[(both.lower > both.upper_2) | (both.upper < both.lower_2)]):
            said.append(
                f'"{found.wording[first].short.capitalize()}" and "{found.wording[second].short}" '
                f"disagree {_where(found, apart)}, so at least one of them fails."
            )
    return " ".join(said)


def _of_one(found: Extrapolation, name: str, rows: pd.DataFrame) -> str:
    wording = found.wording[name]
    said = [f"{wording.short.capitalize()} ({name}): this assumes that {wording.statement}."]
    for test in _tests(found, rows).itertuples():
        if np.isnan(test.pvalue):
            said.append(f"There is no test for {test.test}. {test.note}")
        else:
            verb = "show" if test.refuted else "do not show"
            said.append(f"The data {verb} {test.test} ({p_equals(test.pvalue)}).")
    if rows.refuted.any():
        said.append(
            f"So it is refuted, and says nothing, {_where(found, rows.stretch[rows.refuted])}."
        )
    for note, own in rows[(rows.note != "") & (rows.rows > 0)].groupby("note", sort=False):
        where = f" {_where(found, own.stretch)}" * (len(own) < len(rows))
        said.append(f"It has no answer{where}. {note}")
    claims = rows[rows.lower.notna()]
    for reason, own in claims.groupby("reason"):
        where = f" {_where(found, own.stretch)}" * (len(own) < len(claims))
        withheld = f"Its intervals{where} are withheld, since {reason}."
        said += [withheld] if reason else _firmness(found, name, own)
    return " ".join(said)


def _firmness(found: Extrapolation, name: str, rows: pd.DataFrame) -> list[str]:
    """Where it gives a sign, what would overturn that, and whether the data rule it out."""
    signs, violation = _signs(rows), found.wording[name].violation
    if not signs.any():
        return ["It gives no stretch a sign."]
    words = {1: "positive", -1: "negative"}
    parts = [f"{words[s]} {_where(found, rows.stretch[signs == s])}" for s in words if s in signs]
    signed = rows[signs != 0]
    weakest = signed.loc[(signed.breakdown / signed.allowed.fillna(1)).fillna(np.inf).idxmin()]
    said = [f"Under it the average is {', and '.join(parts)}."]
    if np.isinf(weakest.breakdown):
        return said
    overturn = f"{violation.format(number(weakest.breakdown, 2))} would overturn"
    overturn += " that" if len(signed) == 1 else " the weakest of those"
    if np.isnan(weakest.allowed):
        return [*said, f"{overturn}, and the data cannot rule it out."]
    said.append(f"{overturn}; the data allow {number(weakest.allowed, 2)}.")
    if (weak := signed.allowed > signed.breakdown).any():
        where = "it" if weak.all() else f"the sign {_where(found, signed.stretch[weak])}"
        said.append(f"So the test is too weak to vouch for {where}.")
    return said


def extrapolation_table(
    found: Extrapolation, format: str, digits: int, notes: Sequence[str]
) -> str:
    """Return a column per stretch, and for each assumption its intervals and its test."""
    counts = found.rows.drop_duplicates("stretch").rows
    blocks = [[[found.scale.name, *(place(found, j) for j in range(len(counts)))]]]
    for quantity, rows in found.rows.groupby("of", sort=False):
        block = [[_HEADINGS[quantity], *[""] * len(counts)]] if quantity else []
        for name, own in rows.groupby("assumption", sort=False):
            cells = [_cell(row, digits) for row in own.itertuples()]
            least = [_tests(found, own.iloc[[j]]).pvalue.min() for j in range(len(own))]
            block.append([found.wording[name].short.capitalize(), *cells])
            if not np.isnan(least).all():
                block.append(
                    [
                        "Least p-value of its tests",
                        *("" if np.isnan(p) else pvalue(p) for p in least),
                    ]
                )
        blocks.append(block)
    blocks.append([["Rows", *(f"{count:,}" for count in counts)]])
    said = [
        f"Average effects on {found.scale.labels.y}, with {percent(found.alpha)} intervals that "
        "hold together within each assumption.",
        *(f"{one.short.capitalize()}: {one.statement}." for one in found.wording.values()),
        "A test that does not reject is no proof.",
    ]
    if reasons := " or ".join(dict.fromkeys(filter(None, found.rows.reason))):
        said.append(f"Intervals are withheld where {reasons}.")
    if codes := ", ".join(dict.fromkeys(one.code for one in found.verdict.concerns)):
        said.append(f"Concerns: {codes}.")
    return typeset(blocks, [*said, *notes], format)

"""Several fits in the form that a journal prints."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import floor, log10
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.errors import Concern, InputError
from rdted_jax.estimation import description
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.member import Member
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.inputs.types import Pair
from rdted_jax.options import choice
from rdted_jax.summaries.columns import Column, column_of
from rdted_jax.typeset import formats, markup
from rdted_jax.typeset.formats import number, percent
from rdted_jax.typeset.tables import check_style, typeset


class FamilyFindings(NamedTuple):
    """A family's fits under their labels, and what holds across them, all in one order."""

    members: Mapping[str, Member]
    verdicts: list[Verdict]  # as far as they decide the tests
    simultaneous: dict[str, pd.DataFrame]  # for each term, a row per member that has it
    choices: dict[str, list[str]]  # each fit's value of what they differ in
    failed: dict[str, str]
    concerns: tuple[Concern, ...]


_STARS = (0.1, 0.05, 0.01)
STARS_NOTE = "* p < 0.1, ** p < 0.05, *** p < 0.01, each test alone."
_LONGEST_HEADING = 14  # that fits an article's page
_CHOICES = {"covariates": "Covariates", "h_scale": "Multiple of h and b", "sample": "Sample"}
_LEVEL, _MEAN = "Control level at the cutoff", "Control mean within h"


class JournalStyle(NamedTuple):
    """The options of a journal's table."""

    format: str
    digits: int
    terms: Sequence[str]
    stars: bool
    notes: Sequence[str]


def journal_table(
    columns: Mapping[str, Column], style: JournalStyle, family: FamilyFindings | None
) -> str:
    """Return the table with its notes."""
    labels, choices = list(map(str, columns)), family.choices if family else {}
    numbered = bool(choices) or max(map(len, labels)) > _LONGEST_HEADING
    numbers = [f"({j + 1})" for j in range(len(labels))]
    headings, every = numbers if numbered else labels, [*columns.values()]
    settings = description.settings_of(
        [c.member for c in every], partial(sample_cells, digits=style.digits)
    )
    above: list[markup.Cells] = []
    below: list[markup.Cells] = []
    for j, column in enumerate(every):
        twins = (
            k
            for k, c in enumerate(every)
            if c.honest == column.honest and c.verdict.allows(Claim.HONEST)
        )
        twin = next(twins, j)
        above.append({})
        for term in column.table.index:
            if term in (*style.terms, "first_stage", "treatment_kink"):
                above[j] |= _term(column, term, style, headings[twin] if twin < j else "")
            if family and term in style.terms and len(every) > 1:
                adjusted = formats.pvalue(family.simultaneous[term].pvalue_adjusted[j])
                doubted = family.verdicts[j].of_term(term)
                above[j][term, "Adjusted p-value"] = "withheld" if doubted else adjusted
        own = {label: choices[name][j] for name, label in _CHOICES.items() if name in choices}
        cells = {"Outcome": ""} | _control_side(column, style.digits) | settings[j] | own
        below.append({("", label): cell for label, cell in cells.items()})
    said = _notes(columns, headings, style.stars, family)
    if numbered and not choices:
        said.insert(0, " ".join(f"{j} {label}." for j, label in zip(numbers, labels, strict=True)))
    blocks = [[["", *headings]], markup.rows_of(above), markup.rows_of(below)]
    return typeset(blocks, [*said, *style.notes], style.format)


def estimate_cells(row: pd.Series, digits: int, stars: bool, bounded: bool) -> tuple[str, str]:
    """Return the corrected estimate, and the standard error that stands under it."""
    shown = partial(fixed, size=row.std_error or abs(row.estimate_bc), digits=digits)
    marks = "*" * sum(row.pvalue < limit for limit in _STARS) * stars
    return shown(row.estimate_bc) + marks, f"({shown(row.std_error)})" if bounded else "withheld"


def sample_cells(fit: BaseFit, digits: int) -> dict[str, str]:
    """Return the cells on the rows and the settings; blank for what a fit lacks."""
    return {
        "Outcome": fit.labels.y,
        "Rows left": f"{fit.n_effective[0]:,}",
        "Rows right": f"{fit.n_effective[1]:,}",
        "Bandwidth h": formats.pair(fit.h, max(digits, 3)),
        "Bandwidth b": formats.pair(fit.b, max(digits, 3)),
        "Polynomial order": str(fit.settings.p),
        "Kernel": fit.settings.kernel,
        **description.controls(fit),
    }


def concern_notes(verdict: Verdict, place: str) -> list[str]:
    """Say which concerns withhold the tests in some place, and which others there are."""
    notes, doubts = [], verdict.against(Claim.TESTS)
    if doubts:
        notes.append(f"In {place}, tests are withheld, since {formats.why(doubts)}.")
    if others := [one.code for one in verdict.concerns if one not in doubts]:
        notes.append(f"Concerns in {place}: {', '.join(dict.fromkeys(others))}.")
    return notes


def _term(column: Column, term: str, style: JournalStyle, honest_as_in: str) -> markup.Cells:
    row, verdict, level = column.table.loc[term], column.verdict, percent(column.member.alpha)
    shown = partial(fixed, size=row.std_error or abs(row.estimate_bc), digits=style.digits)

    def pieces(parts: Sequence[Pair]) -> str:
        if not np.isfinite(parts).all():
            return formats.pieces(parts, 3)
        return " or ".join(f"[{shown(a)}, {shown(b)}]" for a, b in parts)

    stars, bounded = style.stars and not verdict.of_term(term), verdict.bounds(term)
    estimate, error = estimate_cells(row, style.digits, stars, bounded)
    cells = {description.corrected(term): estimate, "": error}
    if term in ("effect", "ted"):
        ends = pieces([(row.lower, row.upper)])
        cells[f"Robust {level} interval"] = ends if bounded else "withheld"
    elif column.strength is not None:
        cells["First-stage F"] = number(column.strength, 3)
    if term == "effect":
        if column.honest is not None:
            honest = f"as in {honest_as_in}" if honest_as_in else pieces(column.honest)
            stands = verdict.allows(Claim.HONEST)
            cells[f"Honest {level} interval"] = honest if stands else "withheld"
        cells["Conventional estimate"] = shown(row.estimate)
    return {(term, label): cell for label, cell in cells.items()}


def fixed(value: float, size: float, digits: int) -> str:
    """Write decimals, as journals do: more for an error of this `size` to show, or fewer."""
    power = floor(log10(size or 1))
    decimals = 1 - power if power < -digits else max(0, digits - max(0, power - 1))
    return f"{value:,.{decimals}f}" if decimals < 12 else number(value, 3)


def _control_side(column: Column, digits: int) -> dict[str, str]:
    def cell(value: float | None) -> str:
        if value is None or not column.verdict.allows(Claim.SIDES):
            return "" if value is None else "withheld"
        return fixed(value, column.table.std_error.iloc[0], digits)

    return {_LEVEL: cell(column.level), _MEAN: cell(column.mean)}


def _notes(
    columns: Mapping[str, Column], headings: list[str], stars: bool, family: FamilyFindings | None
) -> list[str]:
    notes = ["Robust standard errors are in parentheses. Rows are counted within h."]
    if any(column.member.notes for column in columns.values()):
        notes.append("Where the fits of a contrast differ, a cell gives each in turn.")
    if any(column.honest for column in columns.values()):
        notes.append("The honest interval allows for the worst bias, at its own bandwidth.")
    if family and len(columns) > 1:
        notes.append(f"Adjusted p-values allow for all {len(columns):,} fits.")
    notes += [STARS_NOTE] * stars
    for place, column in zip(headings, columns.values(), strict=True):
        notes += concern_notes(column.verdict, f"column {place}")
    if family:
        notes += [f"There is no fit for {label}." for label in family.failed]
    return notes


def journal(
    members: Mapping[str, Member], style: JournalStyle, family: FamilyFindings | None
) -> str:
    """Return the table."""
    columns = {label: column_of(one, journal=True) for label, one in members.items()}
    return journal_table(columns, style, family)


def journal_style(
    format: str,
    digits: int,
    terms: str | Sequence[str],
    stars: bool,
    notes: str | Sequence[str] | None,
) -> JournalStyle:
    """Return the options of a journal's table, checked."""
    said, asked = check_style(format, digits, notes), [terms] if isinstance(terms, str) else terms
    if not (shown := [choice("term", one, ("effect", "ted")) for one in asked]):
        raise InputError('terms must hold "effect", "ted" or both.')
    return JournalStyle(format, digits, [*dict.fromkeys(shown)], bool(stars), said)

"""Several fits in the form that a journal prints."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import floor, log10
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.display import design
from rdted_jax.inputs.types import Pair
from rdted_jax.results.findings import FamilyFindings, Findings
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.verdict import Verdict, claim_of_test
from rdted_jax.typeset import formats, markup
from rdted_jax.typeset.formats import TERMS, number, percent

_STARS = (0.1, 0.05, 0.01)
STARS_NOTE = "* p < 0.1, ** p < 0.05, *** p < 0.01, each test alone."
_LONGEST_HEADING, _MOST_COLUMNS = 14, 4  # that fit an article's page
_CHOICES = {"covariates": "Covariates", "donut": "Donut radius", "bwselect": "Selector"}
Cells = dict[tuple[str, str], str]  # by (what the row belongs to, its label)


class Column(NamedTuple):
    """What a table says of one fit. None is not known."""

    found: Findings
    honest: list[Pair] | None
    control_mean: float | None


def journal_table(
    columns: Mapping[str, Column],
    format: str,
    digits: int,
    terms: Sequence[str],
    stars: bool,
    notes: Sequence[str],
    family: FamilyFindings | None,
) -> str:
    """Return the table with its notes. In LaTeX, a wide one goes on in further tabulars."""
    labels, choices = list(map(str, columns)), family.choices if family else {}
    numbered = bool(choices) or max(map(len, labels)) > _LONGEST_HEADING
    numbers = [f"({j + 1})" for j in range(len(labels))]
    parts: list[list[Cells]] = [[], []]
    for j, column in enumerate(columns.values()):
        parts[0].append({})
        for term in [*terms, *["first_stage"] * (column.found.first_stage is not None)]:
            parts[0][j] |= _term(column, term, digits, stars)
            if family and term in family.simultaneous and len(columns) > 1:
                adjusted = formats.pvalue(family.simultaneous[term].pvalue_adjusted[j])
                tested = family.verdicts[j].allows(Claim.TESTS)
                parts[0][j][term, "Adjusted p-value"] = adjusted if tested else "withheld"
        own = {("", label): choices[name][j] for name, label in _CHOICES.items() if name in choices}
        parts[1].append(_design(column, digits) | own)
    headings = numbers if numbered else labels
    blocks = [[["", *headings]], *map(_rows, parts)]
    said = _notes(columns, headings, stars, family)
    if numbered and not choices:
        said.insert(0, " ".join(f"{j} {label}." for j, label in zip(numbers, labels, strict=True)))
    return typeset(blocks, " ".join([*said, *notes]), format)


def typeset(blocks: Sequence[markup.Rows], note: str, format: str) -> str:
    """Return a table's blocks of rows, above its note."""
    if format == "latex":
        return formats.Text(_as_latex(blocks, note))
    rows = [row for block in blocks for row in block]
    if format == "text":
        return formats.Text(f"{markup.to_text(rows)}\n\n{formats.wrapped([note])}")
    return formats.Text(f"{markup.to_markdown(rows)}\n\n{markup.escape_markdown(note)}")


def estimate_cells(row: pd.Series, digits: int, stars: bool, bounded: bool) -> tuple[str, str]:
    """Return the corrected estimate, and the standard error that stands under it."""
    shown = partial(fixed, size=row.std_error or abs(row.estimate_bc), digits=digits)
    marks = "*" * sum(row.pvalue < limit for limit in _STARS) * stars
    return shown(row.estimate_bc) + marks, f"({shown(row.std_error)})" if bounded else "withheld"


def sample_cells(fit: FitRecord, digits: int) -> dict[str, str]:
    """Return the cells on the rows and the settings; blank for what a fit lacks."""
    return {
        "Rows left": f"{fit.n_effective[0]:,}",
        "Rows right": f"{fit.n_effective[1]:,}",
        "Bandwidth h": formats.pair(fit.h, max(digits, 3)),
        "Polynomial order": str(fit.settings.p),
        "Kernel": fit.settings.kernel,
        **design.controls(fit),
    }


def concern_notes(verdict: Verdict, place: str) -> list[str]:
    """Say which concerns withhold the tests in some place, and which others there are."""
    notes, doubts = [], verdict.against(Claim.TESTS)
    if doubts:
        notes.append(f"In {place}, tests are withheld, since {formats.why(doubts)}.")
    if others := [one.code for one in verdict.concerns if one not in doubts]:
        notes.append(f"Concerns in {place}: {', '.join(dict.fromkeys(others))}.")
    return notes


def _rows(cells: Sequence[Cells]) -> markup.Rows:
    """A row for each key that some column fills, those of one term together."""
    keys = list(dict.fromkeys(key for column in cells for key in column))
    owners = list(dict.fromkeys(owner for owner, _ in keys))
    keys.sort(key=lambda key: owners.index(key[0]))
    rows = [[key[1], *(column.get(key, "") for column in cells)] for key in keys]
    return [row for row in rows if any(row[1:])]


def _term(column: Column, term: str, digits: int, stars: bool) -> Cells:
    found = column.found
    row, verdict, level = found.table.loc[term], found.verdict, percent(found.fit.settings.alpha)
    shown = partial(fixed, size=row.std_error or abs(row.estimate_bc), digits=digits)

    def pieces(parts: Sequence[Pair]) -> str:
        finite = np.isfinite(parts).all()
        return (
            " or ".join(f"[{shown(a)}, {shown(b)}]" for a, b in parts)
            if finite
            else formats.pieces(parts, 3)
        )

    tested = verdict.allows(claim_of_test(term))
    bounded = verdict.allows(Claim.INTERVALS) or term == "first_stage"
    cells = dict(
        zip((TERMS[term], ""), estimate_cells(row, digits, stars and tested, bounded), strict=True)
    )
    if found.first_stage is not None and term == "first_stage":
        cells["First-stage F"] = number(found.first_stage.f_statistic, 3)
    else:
        cells[f"Robust {level} interval"] = (
            pieces([(row.lower, row.upper)]) if bounded else "withheld"
        )
    if term == "effect" and column.honest is not None:
        stands = verdict.allows(Claim.HONEST)
        cells[f"Honest {level} interval"] = pieces(column.honest) if stands else "withheld"
    return {(term, label): cell for label, cell in cells.items()}


def fixed(value: float, size: float, digits: int) -> str:
    """Write decimals, as journals do: more for an error of this `size` to show, or fewer."""
    power = floor(log10(size or 1))
    decimals = 1 - power if power < -digits else max(0, digits - max(0, power - 1))
    return f"{value:,.{decimals}f}" if decimals < 12 else number(value, 3)


def _design(column: Column, digits: int) -> Cells:
    fit, mean = column.found.fit, column.control_mean
    labels = fit.labels
    cells = {
        "Outcome": labels.y,
        "Control mean": ""
        if mean is None
        else fixed(mean, column.found.table.std_error.iloc[0], digits),
        **sample_cells(fit, digits),
    }
    return {("", label): cell for label, cell in cells.items()}


def _notes(
    columns: Mapping[str, Column], headings: list[str], stars: bool, family: FamilyFindings | None
) -> list[str]:
    notes = [
        "Estimates are bias-corrected, with robust standard errors in parentheses. Rows and the "
        "control mean are within h."
    ]
    if any(column.honest for column in columns.values()):
        notes.append("The honest interval allows for the worst bias, at its own bandwidth.")
    if family and len(columns) > 1:
        notes.append(f"Adjusted p-values allow for all {len(columns):,} fits.")
    notes += [STARS_NOTE] * stars
    for place, column in zip(headings, columns.values(), strict=True):
        notes += concern_notes(column.found.verdict, f"column {place}")
    if family:
        notes += [f"There is no fit for {label}." for label in family.failed]
    return notes


def _as_latex(blocks: Sequence[markup.Rows], note: str) -> str:
    count = len(blocks[0][0]) - 1
    tabulars = []
    for part in np.array_split(np.arange(1, count + 1), -(-count // _MOST_COLUMNS)):
        own = [[[row[j] for j in (0, *part)] for row in block] for block in blocks]
        tabulars.append(markup.to_latex(*own, align="c"))
    body = "\n\n\\medskip\\noindent\n".join(tabulars)
    start = "{\\footnotesize\\setlength{\\tabcolsep}{3pt}\\noindent"
    return f"{start}\n{body}\n\n\\smallskip\\noindent {markup.latex_text(note)}\\par}}"

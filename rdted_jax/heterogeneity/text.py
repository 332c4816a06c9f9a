"""The effect given moderators, in words and as a journal's table."""

import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.estimation import description
from rdted_jax.heterogeneity.records import ModerationFindings, OneModerator
from rdted_jax.inputs.moderators import digits_for
from rdted_jax.summaries import journal
from rdted_jax.summaries.text import facts_of
from rdted_jax.typeset.formats import (
    TERMS,
    interval,
    matched,
    number,
    p_equals,
    percent,
    pvalue,
    why,
    wrapped,
)
from rdted_jax.typeset.markup import Rows, Section
from rdted_jax.typeset.tables import typeset


def moderation_text(found: ModerationFindings) -> str:
    """Return the whole summary."""
    first, *others = moderation_sections(found)
    warnings = wrapped((f"Warning: {one.message}" for one in found.verdict.concerns), 2)
    facts = wrapped([" ".join(f"{name}: {value}." for name, value in _facts(found).items())])
    blocks = [
        description.title(found.fit),
        first.text(),
        warnings,
        *(one.text() for one in others),
        facts,
    ]
    return "\n\n".join(filter(None, blocks))


def moderation_sections(found: ModerationFindings) -> list[Section]:
    """Return the headline, a section for each moderator, and the split of the TED."""
    each = [Section([_sentences(found, one)], _rows(found, one)) for one in found.moderators]
    level = percent(found.fit.settings.alpha)
    note = f"In each table the {level} intervals of the effect hold together, as do the TED's."
    if not found.verdict.allows(Claim.TESTS):
        note = f"The tables' {level} intervals are unreliable, for the reasons above."
    note += " Other moderators stand at their means at the cutoff." * (len(each) > 1)
    split = Section([found.split.sentences()], [])
    return [Section([_headline(found)], []), *each, Section([note], []), split]


def _headline(found: ModerationFindings) -> str:
    fit, row, verdict = found.fit, found.overall.loc["effect"], found.verdict
    estimate, ends = matched(row.estimate, row.lower, row.upper)
    whose = "effect" if fit.jumps is None else "compliers' effect"
    text = f"Overall, the {whose} at the cutoff is {estimate}"
    if doubts := verdict.against(Claim.TESTS):
        return f"{text}. The tests of whether it differs are withheld, since {why(doubts)}."
    text, test = f"{text}, within {ends}.", found.tests["effect"]
    names = " or ".join(one.name for one in found.moderators)
    if isinstance(test, str):
        return f"{text} Does it differ with {names}? {test}"
    says = "It differs" if test.pvalue < fit.settings.alpha else "No difference is found"
    slope = found.tests["ted"]
    ted = (
        "" if isinstance(slope, str) else f" The same test of its TED has {p_equals(slope.pvalue)}."
    )
    return f"{text} {says} with {names} ({p_equals(test.pvalue)}).{ted}"


def _sentences(found: ModerationFindings, one: OneModerator) -> str:
    gap, (first, last), name = one.gap, one.between, one.name
    estimate, ends = matched(gap.estimate, gap.lower, gap.upper)
    if one.band is None:
        text = f"From the group {first!r} of {name} to {last!r}, the effect changes by {estimate}"
    else:
        text = f"As {name} goes from {first} to {last}, the fitted effect changes by {estimate}"
    if gap.get("withheld") or not found.verdict.allows(Claim.TESTS):
        return f"{text}. That is not tested."
    picked = ", allowing for the choice of the two extremes" * (
        one.band is None and len(one.labels) > 2
    )
    text = f"{text}, within {ends}{picked}."
    if len(found.moderators) > 1 and not isinstance(one.test, str):
        text += f" The test of {name} alone has {p_equals(one.test.pvalue)}."
    if one.band is None:
        return text
    if doubts := one.band.withheld:
        return f"{text} Its band is withheld, since {why(doubts)}."
    digits = digits_for(one.band.x)
    signs = [
        f"{'positive' if s.sign > 0 else 'negative'} for {name} from {number(s.low, digits)} to "
        f"{number(s.high, digits)} ({s.share:.0%} of the rows within h)"
        for s in one.band.excludes_zero()
        if s.share and s.share >= 0.01
    ]
    sign = f"it is {' and '.join(signs)}" if signs else "its band gives it a sign for almost no row"
    bend = "These data cannot test that it is."
    if one.bend is not None:
        off = f"{number(one.bend, 2)} off the line midway from {first} to {last}"
        bend = f"No bend is found, but the data allow a parabola that lies {off}."
    return f"{text} If it is linear in {name}, {sign}. {bend}"


def _rows(found: ModerationFindings, one: OneModerator) -> Rows:
    rows, count = [[one.name, "Effect", "Interval", "TED", "Interval"]], len(one.labels)
    # These intervals always allow for a noisy variance, but for no other concern.
    shown = found.verdict.allows(Claim.INTERVALS)
    for j, label in enumerate(one.labels):
        rows.append([label])
        for _, row in one.points.iloc[[j, count + j]].iterrows():
            ends = interval(row.lower_simultaneous, row.upper_simultaneous, 3)
            rows[-1] += [number(row.estimate, 3), ends if shown else "withheld"]
    return rows


def _facts(found: ModerationFindings) -> dict[str, str]:
    fit = found.fit
    facts = facts_of(fit, found.verdict, None, "")
    variance = "leverage-adjusted residuals" if fit.labels.fixed_effects else found.vce
    facts["Method"] = (
        f"p = {fit.settings.p}, q = {fit.settings.q}, {fit.settings.kernel} kernel; {variance}"
        + ", whole clusters" * bool(fit.labels.cluster)
        + ", small-sample inference" * fit.settings.small_sample
    )
    return facts | ({"Treatment": fit.labels.treatment} if fit.labels.treatment else {})


def moderation_table(found: ModerationFindings, style: journal.JournalStyle) -> str:
    """Return a column per term: the overall estimate, and then the coefficients."""
    format, digits, terms, stars, notes = style
    fit, verdict, table = found.fit, found.verdict, found.coefficients
    bounded, tested = verdict.allows(Claim.INTERVALS), verdict.allows(Claim.TESTS)
    columns = [name.partition(":")[2] for name in table.index[: len(table) // 2]]

    def lines(label: str, rows: list[pd.Series]) -> Rows:
        cells = [
            journal.estimate_cells(
                row, digits, stars and tested and not row.get("withheld"), bounded
            )
            for row in rows
        ]
        return [[label, *(one[0] for one in cells)], ["", *(one[1] for one in cells)]]

    def test_cell(term: str) -> str:
        test = found.tests[term]
        return pvalue(test.pvalue) if tested and not isinstance(test, str) else "withheld"

    body = lines("Overall", [found.overall.loc[term] for term in terms])
    for column in columns:
        names = [f"{term}:{column}" if column else term for term in terms]
        body += lines(f"× {column}" if column else "At the baseline", [table.loc[n] for n in names])
    cells = journal.sample_cells(fit, digits)
    below = [["No heterogeneity, p-value", *map(test_cell, terms)]]
    below += [[label, *[cell] * len(terms)] for label, cell in cells.items() if cell]
    baseline = [
        f"{one.name} = {one.labels[0] if f'effect:{one.name}' not in table.index else 0}"
        for one in found.moderators
    ]
    said = [
        "Estimates are bias-corrected, with robust standard errors in parentheses. Rows are within "
        f"h. The baseline is {', '.join(baseline)}. A row with × is the change per unit of a "
        "number, or from the baseline's level.",
        *[journal.STARS_NOTE] * stars,
        *journal.concern_notes(verdict, "this table"),
    ]
    if tested and "withheld" in table:
        said.append("A coefficient with under 10 degrees of freedom is not tested.")
    blocks = [[["", *(TERMS[term] for term in terms)]], body, below]
    return typeset(blocks, [*said, *notes], format)

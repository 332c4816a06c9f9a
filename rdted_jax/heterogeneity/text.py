"""The summary of heterogeneous effects, and their table for a journal."""

import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.estimation import description
from rdted_jax.heterogeneity.findings import ModerationFindings, ModeratorFindings
from rdted_jax.inputs.moderators import digits_for
from rdted_jax.summaries import journal
from rdted_jax.summaries.text import sample_and_settings
from rdted_jax.typeset.formats import (
    TERMS,
    estimate_and_interval,
    interval,
    number,
    p_equals,
    percent,
    pvalue,
    why,
    wrapped,
)
from rdted_jax.typeset.tables import Rows, Section, typeset


def moderation_text(findings: ModerationFindings) -> str:
    """Return the whole summary."""
    first, *others = moderation_sections(findings)
    warnings = wrapped((f"Warning: {concern.message}" for concern in findings.verdict.concerns), 2)
    facts = wrapped([" ".join(f"{name}: {value}." for name, value in _facts(findings).items())])
    blocks = [
        description.title(findings.fit),
        first.text(),
        warnings,
        *(section.text() for section in others),
        facts,
    ]
    return "\n\n".join(filter(None, blocks))


def moderation_sections(findings: ModerationFindings) -> list[Section]:
    """Return the headline, a section for each moderator, and the split of the TED."""
    by_moderator = [
        Section([_sentences(findings, moderator)], _rows(findings, moderator))
        for moderator in findings.moderators
    ]
    level = percent(findings.fit.settings.alpha)
    note = f"In each table the {level} intervals of the effect hold together, as do the TED's."
    if not findings.verdict.allows(Claim.TESTS):
        note = f"The tables' {level} intervals are unreliable, for the reasons above."
    if len(by_moderator) > 1:
        note += " Other moderators stand at their means at the cutoff."
    split = Section([findings.split.sentences()], [])
    return [Section([_headline(findings)], []), *by_moderator, Section([note], []), split]


def _headline(findings: ModerationFindings) -> str:
    fit = findings.fit
    row = findings.overall.loc["effect"]
    verdict = findings.verdict
    estimate, ends = estimate_and_interval(row.estimate, row.lower, row.upper)
    whose = "effect" if fit.jumps is None else "compliers' effect"
    text = f"Overall, the {whose} at the cutoff is {estimate}"
    if doubts := verdict.against(Claim.TESTS):
        return f"{text}. The tests of whether it differs are withheld, since {why(doubts)}."
    text = f"{text}, within {ends}."
    test = findings.tests["effect"]
    names = " or ".join(moderator.name for moderator in findings.moderators)
    if isinstance(test, str):
        return f"{text} Does it differ with {names}? {test}"
    says = "It differs" if test.pvalue < fit.settings.alpha else "No difference is found"
    slope = findings.tests["ted"]
    ted = (
        "" if isinstance(slope, str) else f" The same test of its TED has {p_equals(slope.pvalue)}."
    )
    return f"{text} {says} with {names} ({p_equals(test.pvalue)}).{ted}"


def _sentences(findings: ModerationFindings, moderator: ModeratorFindings) -> str:
    gap = moderator.gap
    first, last = moderator.between
    name = moderator.name
    estimate, ends = estimate_and_interval(gap.estimate, gap.lower, gap.upper)
    if moderator.band is None:
        text = f"From the group {first!r} of {name} to {last!r}, the effect changes by {estimate}"
    else:
        text = f"As {name} goes from {first} to {last}, the fitted effect changes by {estimate}"
    if gap.get("withheld") or not findings.verdict.allows(Claim.TESTS):
        return f"{text}. That is not tested."
    text += f", within {ends}"
    if moderator.band is None and len(moderator.labels) > 2:
        text += ", allowing for the choice of the two extremes"
    text += "."
    if len(findings.moderators) > 1 and not isinstance(moderator.test, str):
        text += f" The test of {name} alone has {p_equals(moderator.test.pvalue)}."
    if moderator.band is None:
        return text
    if doubts := moderator.band.withheld:
        return f"{text} Its band is withheld, since {why(doubts)}."
    digits = digits_for(moderator.band.x)
    signs = [
        f"{'positive' if span.sign > 0 else 'negative'} for {name} "
        f"from {number(span.low, digits)} to {number(span.high, digits)} "
        f"({span.share:.0%} of the rows within h)"
        for span in moderator.band.excludes_zero()
        if span.share and span.share >= 0.01
    ]
    sign = f"it is {' and '.join(signs)}" if signs else "its band gives it a sign for almost no row"
    curvature = "These data cannot test that it is."
    if moderator.curvature is not None:
        off = f"{number(moderator.curvature, 2)} off the line midway from {first} to {last}"
        curvature = f"No bend is found, but the data allow a parabola that lies {off}."
    return f"{text} If it is linear in {name}, {sign}. {curvature}"


def _rows(findings: ModerationFindings, moderator: ModeratorFindings) -> Rows:
    rows = [[moderator.name, "Effect", "Interval", "TED", "Interval"]]
    count = len(moderator.labels)
    # These intervals always allow for a noisy variance, but for no other concern.
    shown = findings.verdict.allows(Claim.INTERVALS)
    for j, label in enumerate(moderator.labels):
        rows.append([label])
        for _, row in moderator.points.iloc[[j, count + j]].iterrows():
            ends = interval(row.lower_simultaneous, row.upper_simultaneous, 3)
            rows[-1] += [number(row.estimate, 3), ends if shown else "withheld"]
    return rows


def _facts(findings: ModerationFindings) -> dict[str, str]:
    fit = findings.fit
    facts = sample_and_settings(fit, findings.verdict, None, "")
    variance = "leverage-adjusted residuals" if fit.labels.fixed_effects else findings.vce
    method = f"p = {fit.settings.p}, q = {fit.settings.q}, {fit.settings.kernel} kernel; {variance}"
    if fit.labels.cluster:
        method += ", whole clusters"
    if fit.settings.small_sample:
        method += ", small-sample inference"
    facts["Method"] = method
    if fit.labels.treatment:
        facts["Treatment"] = fit.labels.treatment
    return facts


def moderation_table(findings: ModerationFindings, style: journal.JournalStyle) -> str:
    """Return a column per term: the overall estimate, and then the coefficients."""
    format, digits, terms, stars, notes = style
    fit = findings.fit
    verdict = findings.verdict
    table = findings.coefficients
    bounded = verdict.allows(Claim.INTERVALS)
    tested = verdict.allows(Claim.TESTS)
    columns = [name.partition(":")[2] for name in table.index[: len(table) // 2]]

    def lines(label: str, rows: list[pd.Series]) -> Rows:
        cells = [
            journal.estimate_cells(
                row, digits, stars and tested and not row.get("withheld"), bounded
            )
            for row in rows
        ]
        return [[label, *(cell[0] for cell in cells)], ["", *(cell[1] for cell in cells)]]

    def test_cell(term: str) -> str:
        test = findings.tests[term]
        return pvalue(test.pvalue) if tested and not isinstance(test, str) else "withheld"

    body = lines("Overall", [findings.overall.loc[term] for term in terms])
    for column in columns:
        names = [f"{term}:{column}" if column else term for term in terms]
        body += lines(f"× {column}" if column else "At the baseline", [table.loc[n] for n in names])
    cells = journal.sample_cells(fit, digits)
    below = [["No heterogeneity, p-value", *map(test_cell, terms)]]
    below += [[label, *[cell] * len(terms)] for label, cell in cells.items() if cell]
    baseline = []
    for moderator in findings.moderators:
        numeric = f"effect:{moderator.name}" in table.index
        baseline.append(f"{moderator.name} = {0 if numeric else moderator.labels[0]}")
    footnotes = [
        "Estimates are bias-corrected, with robust standard errors in parentheses. Rows are within "
        f"h. The baseline is {', '.join(baseline)}. A row with × is the change per unit of a "
        "number, or from the baseline's level.",
    ]
    if stars:
        footnotes.append(journal.STARS_NOTE)
    footnotes += journal.concern_notes(verdict, "this table")
    if tested and "withheld" in table:
        footnotes.append("A coefficient with under 10 degrees of freedom is not tested.")
    blocks = [[["", *(TERMS[term] for term in terms)]], body, below]
    return typeset(blocks, [*footnotes, *notes], format)

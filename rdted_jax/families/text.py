"""The summaries of a family of fits, and of the fits of several groups."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rdted_jax.codes import Claim
from rdted_jax.estimation.description import common_or_listed
from rdted_jax.estimation.inference import WaldTest
from rdted_jax.estimation.member import outcomes_of
from rdted_jax.summaries.columns import Column
from rdted_jax.summaries.journal import FamilyFindings
from rdted_jax.summaries.text import inference_cells
from rdted_jax.typeset.formats import (
    TERMS,
    interval,
    number,
    p_equals,
    pair,
    percent,
    pvalue,
    why,
    wrapped,
)
from rdted_jax.typeset.tables import Section, to_text

_NAMES = {"effect": "The effect", "ted": "The TED"}
_MOST_ROWS = 60
_TOO_MANY = "tidy() lists them."


def sections_text(sections: Iterable[Section]) -> str:
    """Return sections as text, with a blank line before and after each table."""
    blocks = [
        (wrapped(section.sentences, 2), section.rows and to_text(section.rows))
        for section in sections
    ]
    return "\n\n".join(block for both in blocks for block in both if block)


def family_sections(
    findings: FamilyFindings, tests: Mapping[str, WaldTest] | str | None
) -> list[Section]:
    """Say what holds in all members at once, above a row for each."""
    fits = list(findings.members.values())
    noun = "fits" if len(fits) > 1 else "fit"
    lines = [
        f"{len(fits):,} {noun}, with {percent(fits[0].alpha)} "
        "intervals that hold for all of them at once.",
        *(_sign_sentence(findings, term) for term in findings.simultaneous),
    ]
    if tests is not None:
        lines.append(
            tests if isinstance(tests, str) else _equality_sentence(tests, len(fits), "fits")
        )
    after = [concern.message for concern in findings.concerns]
    doubts: dict[str, int] = {}
    for verdict in findings.verdicts:
        if reason := why(verdict.against(Claim.TESTS)):
            doubts[reason] = doubts.get(reason, 0) + 1
    after += [
        f"The tests of {count:,} are withheld, since {reason}." for reason, count in doubts.items()
    ]
    causes: dict[str, list[str]] = {}
    for label, reason in findings.failed.items():
        causes.setdefault(reason.split(". ")[0].rstrip("."), []).append(label)
    for cause, (first, *others) in causes.items():
        more = f", or for {len(others):,} more" if others else ""
        after.append(f"No fit for {first}{more}. {cause}.")
    after.append(
        "The intervals allow for the number of fits, not for a bias in any. Each fit's own summary "
        "checks its design."
    )
    listed = Section([], _rows(findings)) if len(fits) <= _MOST_ROWS else Section([_TOO_MANY], [])
    return [Section(lines, []), listed, Section(after, [])]


def _equality_sentence(tests: Mapping[str, WaldTest], count: int, members: str) -> str:
    """Give the three tests of equality, or that of the effects alone."""
    if "ted" not in tests:
        alone = p_equals(tests["effect"].pvalue)
        return f"Across these {count:,} {members}, the test of equal effects has {alone}."
    effect, ted, both = (p_equals(tests[term].pvalue) for term in ("effect", "ted", "both"))
    return (
        f"Across these {count:,} {members}, the test of equal effects has {effect}, that of "
        f"equal TEDs (slopes) has {ted}, and that of both at once has {both}."
    )


def _sign_sentence(findings: FamilyFindings, term: str) -> str:
    table = findings.simultaneous[term]
    name = _NAMES[term]
    tested = np.array([not findings.verdicts[j].of_term(term) for j in table.index])
    if not tested.any():
        return f"{name} is tested in none."
    low, high = table.lower_simultaneous[tested], table.upper_simultaneous[tested]
    count = tested.sum()
    whole = "" if tested.all() else " that can be tested"
    signs = {"positive": (low > 0).sum(), "negative": (high < 0).sum()}
    for sign, number_with in signs.items():
        if number_with == count:
            least = number(low.min() if sign == "positive" else high.max(), 3)
            bound = ""
            if len(outcomes_of(findings.members.values())) == 1:
                bound = f", and at {'least' if sign == 'positive' else 'most'} {least}"
            every = {1: "the one", 2: "both"}.get(count, f"all {count:,}")
            return f"{name} is {sign} in {every}{whole}{bound}."
    parts = [f"{sign} in {some:,}" for sign, some in signs.items() if some]
    if not parts:
        none = {1: "the one", 2: "either"}.get(count, f"any of the {count:,}")
        return f"{name} cannot be told from zero in {none}{whole}."
    rest = count - sum(signs.values())
    unclear = f", and cannot be told from zero in the other {rest:,}" if rest else ""
    return f"{name} is {' and '.join(parts)} of the {count:,}{whole}{unclear}."


def _rows(findings: FamilyFindings) -> list[list[str]]:
    names = {k: v for k, v in findings.choices.items() if k != "h"} or {"": list(findings.members)}
    widths = ["h", "b"] if findings.choices.keys() & {"h", "h_scale"} else ["h"]
    terms = [name for term in findings.simultaneous for name in (TERMS[term], "Interval", "Adj. p")]
    rows = [[*names, *widths, *terms]]
    for j, (member, verdict) in enumerate(
        zip(findings.members.values(), findings.verdicts, strict=True)
    ):
        rows.append([values[j] for values in names.values()])
        rows[-1] += [
            common_or_listed(pair(getattr(fit, name), 3) for fit in member.fits) for name in widths
        ]
        for term, estimate in zip(member.estimates.names, member.estimates.values, strict=True):
            low, high, adjusted = findings.simultaneous[term].loc[j]
            rows[-1] += [
                number(estimate, 3),
                interval(low, high, 3) if verdict.bounds(term) else "withheld",
                "withheld" if verdict.of_term(term) else pvalue(adjusted),
            ]
        rows[-1] += [""] * (len(rows[0]) - len(rows[-1]))
    return rows


def groups_sections(
    columns: Mapping[str, Column],
    failed: Mapping[str, str],
    tests: Mapping[str, WaldTest] | str,
    warnings: Sequence[str],
) -> list[Section]:
    """Return a row per group, their concerns, the groups that failed, and the tests of equality."""
    level = f"{percent(next(iter(columns.values())).member.alpha)} interval"
    rows = [["", "Within h", "Effect", level, "TED", level]]
    lines = []
    for label, column in columns.items():
        rows.append([label, f"{column.member.fits[0].n_effective.sum():,}"])
        for term, row in column.table.iloc[:2].to_dict("index").items():
            rows[-1] += [
                number(row["estimate"], 4),
                inference_cells(column.verdict, term, row, 3)[1],
            ]
        if codes := dict.fromkeys(concern.code for concern in column.verdict.concerns):
            lines.append(
                f"Concerns for {label}: {', '.join(codes)}. Its own summary explains them."
            )
    lines += [f"No fit for {label}. {reason}" for label, reason in failed.items()]
    if not isinstance(tests, str):
        tests = _equality_sentence(tests, len(columns), "groups")
    return [Section([], rows), Section([*lines, tests, *warnings], [])]

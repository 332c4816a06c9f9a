"""Fits by group, in words."""

from collections.abc import Mapping

from rdted_jax.display.formats import interval, number, p_equals, percent, wrapped
from rdted_jax.display.markup import to_text
from rdted_jax.results.findings import Findings
from rdted_jax.results.inference import WaldTest


def groups_text(
    found: Mapping[str, Findings], failed: Mapping[str, str], test: WaldTest | str
) -> str:
    """Return a row per group, the groups that failed, and the test of equality."""
    level = f"{percent(next(iter(found.values())).fit.settings.alpha)} interval"
    rows = [["", "Within h", "Effect", level, "TED", level]]
    for label, one in found.items():
        rows.append([label, f"{one.fit.n_effective.sum():,}"])
        weak = any(note.code == "weak_first_stage" for note in one.fit._notes)
        for row in one.table.iloc[:2].itertuples():
            rows[-1] += [
                number(row.estimate, 4),
                "withheld" if weak else interval(row.lower, row.upper, 3),
            ]
    lines = [f"No fit for {label}. {reason}" for label, reason in failed.items()]
    if not isinstance(test, str):
        test = (
            f"The test that the effect and the TED are equal across these {len(found):,} groups "
            f"has {p_equals(test.pvalue)}."
        )
    return f"{to_text(rows)}\n\n{wrapped([*lines, test], 2)}"

"""A family of fits, and a contrast of two, in words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.display.stretches import signs_in_words, substantial
from rdted_jax.results.band import Band
from rdted_jax.results.findings import FamilyFindings
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import WaldTest
from rdted_jax.results.places import Scale
from rdted_jax.results.verdict import Verdict
from rdted_jax.typeset.formats import (
    interval,
    matched,
    number,
    p_equals,
    pair,
    percent,
    pvalue,
    why,
    wrapped,
)
from rdted_jax.typeset.markup import to_text

_NAMES = {"effect": "The effect", "ted": "The TED"}
_MOST_ROWS = 60


def family_text(found: FamilyFindings, tests: Mapping[str, WaldTest] | str | None) -> str:
    """Say what holds in all members at once, above a row for each."""
    fits = list(found.fits.values())
    lines = [
        f"{len(fits):,} fit{'s' * (len(fits) > 1)}, with {percent(fits[0].settings.alpha)} "
        "intervals that hold for all of them at once.",
        *(_across(found, term) for term in _NAMES),
    ]
    if tests is not None:
        lines.append(
            tests if isinstance(tests, str) else equality_sentence(tests, len(fits), "fits")
        )
    after = [one.message for one in found.concerns]
    doubts: dict[str, int] = {}
    for verdict in found.verdicts:
        if reason := why(verdict.against(Claim.TESTS)):
            doubts[reason] = doubts.get(reason, 0) + 1
    after += [
        f"The tests of {count:,} are withheld, since {reason}." for reason, count in doubts.items()
    ]
    causes: dict[str, list[str]] = {}
    for label, reason in found.failed.items():
        causes.setdefault(reason.split(". ")[0].rstrip("."), []).append(label)
    for cause, (first, *others) in causes.items():
        after.append(
            f"No fit for {first}{f', or for {len(others):,} more' * bool(others)}. {cause}."
        )
    after.append(
        "The intervals allow for the number of fits, not for a bias in any. Each fit's own summary "
        "checks its design."
    )
    table = to_text(_rows(found)) if len(fits) <= _MOST_ROWS else "tidy() lists them."
    return f"{wrapped(lines, 2)}\n\n{table}\n\n{wrapped(after, 2)}"


def equality_sentence(tests: Mapping[str, WaldTest], count: int, members: str) -> str:
    """Give the three tests of equality."""
    effect, ted, both = (p_equals(tests[term].pvalue) for term in ("effect", "ted", "both"))
    return (
        f"Across these {count:,} {members}, the test of equal effects has {effect}, that of "
        f"equal TEDs (slopes) has {ted}, and that of both at once has {both}."
    )


def _across(found: FamilyFindings, term: str) -> str:
    table, name = found.simultaneous[term], _NAMES[term]
    tested = np.array([verdict.allows(Claim.TESTS) for verdict in found.verdicts])
    if not tested.any():
        return f"{name} is tested in none."
    low, high = table.lower_simultaneous[tested], table.upper_simultaneous[tested]
    count, whole = tested.sum(), "" if tested.all() else " that can be tested"
    signs = {"positive": (low > 0).sum(), "negative": (high < 0).sum()}
    for sign, number_with in signs.items():
        if number_with == count:
            least = number(low.min() if sign == "positive" else high.max(), 3)
            bound = f", and at {'least' if sign == 'positive' else 'most'} {least}"
            one_outcome = len({fit.labels.y for fit in found.fits.values()}) == 1
            every = {1: "the one", 2: "both"}.get(count, f"all {count:,}")
            return f"{name} is {sign} in {every}{whole}{bound * one_outcome}."
    parts = [f"{sign} in {some:,}" for sign, some in signs.items() if some]
    if not parts:
        none = {1: "the one", 2: "either"}.get(count, f"any of the {count:,}")
        return f"{name} cannot be told from zero in {none}{whole}."
    rest = count - sum(signs.values())
    unclear = f", and cannot be told from zero in the other {rest:,}" * bool(rest)
    return f"{name} is {' and '.join(parts)} of the {count:,}{whole}{unclear}."


def _rows(found: FamilyFindings) -> list[list[str]]:
    names = {k: v for k, v in found.choices.items() if k != "h"} or {"": list(found.fits)}
    rows = [[*names, "h", "Effect", "Interval", "Adj. p", "TED", "Interval", "Adj. p"]]
    for j, (fit, verdict) in enumerate(zip(found.fits.values(), found.verdicts, strict=True)):
        rows.append([*(values[j] for values in names.values()), pair(fit.h, 3)])
        for estimate, table in zip(fit.estimate, found.simultaneous.values(), strict=True):
            low, high, adjusted = table.iloc[j]
            rows[-1] += [
                number(estimate, 3),
                interval(low, high, 3) if verdict.allows(Claim.INTERVALS) else "withheld",
                pvalue(adjusted) if verdict.allows(Claim.TESTS) else "withheld",
            ]
    return rows


def contrast_text(
    first: FitRecord, table: pd.DataFrame, band: Band, verdict: Verdict, shared: bool
) -> str:
    """Say how the effect and the TED differ, and how far from the cutoff that holds."""
    level, step = percent(band.alpha), Scale(first.cutoff, first.labels).step
    how = "paired by the units that they share" if shared else "taken as independent"
    lines = [f"The contrast {band.labels.y}, with the two fits {how}."]
    if shared and first._splits_clusters:
        lines.append("It takes each cluster whole, where a fit counts each side of one apart.")
    doubts = verdict.against(Claim.TESTS)
    for term, name in (("effect", "effect at the cutoff"), ("ted", f"TED (its change per {step})")):
        row = table.loc[term]
        estimate, ends = matched(row.estimate, row.lower, row.upper)
        lines.append(f"The {name} differs by {estimate}")
        if verdict.allows(Claim.INTERVALS):
            test = ", which is unreliable" if doubts else f" ({p_equals(row.pvalue)})"
            lines[-1] += f", with a robust {level} interval of {ends}{test}"
        lines[-1] += "."
        if verdict.allows(Claim.INTERVALS) and not row.lower <= row.estimate <= row.upper:
            lines[-1] += " That is centred on the bias-corrected difference: go by the interval."
    if doubts:
        lines.append(f"The tests and the band are withheld, since {why(doubts)}.")
        lines += [one.message for one in doubts]
    elif band.withheld:
        lines.append(f"The band is withheld, since in one of the fits {why(band.withheld)}.")
    elif signs := substantial(first, band.excludes_zero()):
        lines.append(
            f"If the difference follows a straight line, it is {signs_in_words(first, signs)}."
        )
    else:
        lines.append("Even if the difference follows a straight line, its band gives it no sign.")
    return wrapped(lines, 2)

"""What a moderated fit may claim: the concerns of its fit, and its own."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.codes import ConcernCode as Code
from rdted_jax.diagnostics import refitting
from rdted_jax.diagnostics.concerns import verdict_of
from rdted_jax.diagnostics.covariate_checks import breaks_in
from rdted_jax.errors import Concern, attempt
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.immediate_concerns import FEW_DOF, WEAK_F
from rdted_jax.estimation.inference import WaldTest
from rdted_jax.estimation.verdict import Judge, Verdict
from rdted_jax.heterogeneity.effects import at_means, dof_of, in_words, rows_at, test_of
from rdted_jax.heterogeneity.records import once
from rdted_jax.inputs.moderators import Moderator, digits_for
from rdted_jax.numerals import number, p_equals

if TYPE_CHECKING:
    from rdted_jax.heterogeneity.result import Moderation

_NAMED = 4


def verdict_on(record: Moderation, about: Claim | None = None) -> Verdict:
    """Return the verdict or, with less work, as much of it as decides one claim."""
    verdict = verdict_of(record.source, about, whole_clusters=True)
    if record.fit is not record.source:
        refit = verdict_of(record.fit, about, whole_clusters=True).concerns
        verdict = verdict.adding([one for one in refit if not verdict.has(one.code)])
    verdict = verdict.adding(record.notes)
    if about in (None, Claim.BAND) and verdict.allows(Claim.TESTS):
        verdict = verdict.adding(_curved(record))
    if about in (None, Claim.BAND) and verdict.allows(Claim.DESIGN):
        verdict = verdict.adding(_jumps(record))
    return verdict


def judge_on(record: Moderation) -> Judge:
    """Return `verdict_on` for a derived result to keep."""
    return partial(verdict_on, record)


def marked(record: Moderation, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with the codes that withhold each row's test, if any do."""
    codes = verdict_on(record, Claim.TESTS).codes(Claim.TESTS)
    noisy = (table.dof < FEW_DOF) & (not record.fit.settings.small_sample)
    marks = [", ".join(dict.fromkeys([*codes, *[Code.FEW_DOF] * row])) for row in noisy]
    return table.assign(withheld=marks) if any(marks) else table


def typical_values(record: Moderation, one: Moderator, quantiles: tuple) -> dict[str, object]:
    """Return its groups, or some quantiles within h, under their names in words."""
    if groups := record.groups_of(one):
        return {f"{group:g}" if isinstance(group, float) else str(group): group for group in groups}
    values = one.values[record.near]
    shown = [number(value, digits_for(values)) for value in np.quantile(values, quantiles)]
    if len(set(shown)) < 2:  # nearly all rows have one value
        shown = [number(value, 12) for value in (values.min(), values.max())]
    return {text: float(text.replace(",", "")) for text in shown}


def at_once(record: Moderation) -> list[Concern]:
    """Return the concerns of groups, or of a number's quartiles, that too little speaks for."""
    rows = {}
    for one in record.moderators:
        points = typical_values(record, one, (0.25, 0.75))
        own = rows_at(record, pd.DataFrame({one.name: list(points.values())}))
        rows[one.name] = dict(zip((f"{one.name} = {text}" for text in points), own, strict=True))
    slopes = {
        name: {f"the slope in {name}": np.eye(len(at_means(record)))[record.places(name)]}
        for name in (one.name for one in numbers_of(record))
    }
    return [
        *_thin(record, ChainMap(*(rows | slopes).values())),
        *_weak(record, ChainMap(*rows.values())),
    ]


def _thin(record: Moderation, rows: Mapping[str, np.ndarray]) -> list[Concern]:
    dof = {name: dof_of(record, np.kron(np.eye(2), row)) for name, row in rows.items()}
    least, allowed = _least(dof, FEW_DOF), "small_sample allows for that"
    if not record.fit.settings.small_sample:
        allowed = "Its own tests are withheld, unless you refit with small_sample=True"
    message = (
        f"A few rows or clusters, on at least one side, decide the estimate for {least} "
        f"degrees of freedom. {allowed}. Merging groups, or a wider h, would give it more."
    )
    return [Concern(Code.THIN_GROUP, message)] * bool(least)


def _weak(record: Moderation, rows: Mapping[str, np.ndarray]) -> list[Concern]:
    fit = record.fit
    if fit.jumps is None or any(one.code == Code.WEAK_FIRST_STAGE for one in fit.notes):
        return []
    stage = record.result.record().take("first_stage").combine(np.array([*rows.values()]), [*rows])
    with np.errstate(divide="ignore", invalid="ignore"):
        strength = np.nan_to_num(stage.corrected**2 / np.abs(np.diagonal(stage.cov)))
    least = _least(dict(zip(rows, strength, strict=True)), WEAK_F)
    message = (
        f"The first stage is weak for {least} as its F (below {WEAK_F:g}), so whatever "
        "divides by it may mislead. Take fewer moderators or groups, or fit without the "
        "treatment for the effect of eligibility."
    )
    return [Concern(Code.WEAK_FIRST_STAGE, message)] * bool(least)


def _least(values: dict[str, float], limit: float) -> str:
    """Name those below a limit, as in "a and b, with only 3.1 and 7.2"."""
    low = sorted((value, name) for name, value in values.items() if value < limit)
    more = f" (and {len(low) - _NAMED} more)" * (len(low) > _NAMED)
    names, sizes = [name for _, name in low[:_NAMED]], [f"{value:.1f}" for value, _ in low[:_NAMED]]
    return f"{' and '.join(names)}{more}, with only {' and '.join(sizes)}" * bool(low)


def beyond_the_rows(record: Moderation, grid: pd.DataFrame) -> list[Concern]:
    """Return the concern of each number that is asked for outside its range within h."""
    found = []
    for one in record.moderators:
        if one.name in grid and not one.levels:
            values, near = one.read(grid[one.name]), one.values[record.near]
            if values.min() < near.min() or values.max() > near.max():
                low, high = (number(end, digits_for(near)) for end in (near.min(), near.max()))
                message = (
                    f"Within h, {one.name} runs from {low} to {high}. Beyond that the effect "
                    "rests on the straight line alone."
                )
                found.append(Concern(Code.POOR_OVERLAP, message))
    return found


@once
def _jumps(record: Moderation) -> list[Concern]:
    return moderator_jumps(record.fit, record.moderators)


def moderator_jumps(fit: BaseFit, moderators: Sequence[Moderator]) -> list[Concern]:
    """Return the concern that a moderator itself breaks at the cutoff, if it is due."""
    columns = {
        term: column
        for one in moderators
        for term, column in zip(one.terms, one.columns(one.values).T, strict=True)
    }
    count, breaks = breaks_in(refitting.balance(fit, columns))
    message = (
        f"A moderator itself breaks at the cutoff: {breaks}. Rows with the same value of it then "
        "differ between the sides, and these are not effects. Use only what was fixed before the "
        "treatment."
    )
    return [Concern(Code.MODERATOR_JUMP, message)] * bool(count)


def numbers_of(record: Moderation) -> list[Moderator]:
    """Return the moderators in which linearity is an assumption."""
    return [one for one in record.moderators if not record.groups_of(one)]


def square_of(record: Moderation, one: Moderator, values: np.ndarray) -> np.ndarray:
    """Return the squares of a number's distances from its mean within h, in its spread there."""
    near = one.values[record.near] - one.values[record.near][0]
    return ((values - one.values[record.near][0] - near.mean()) / near.std()) ** 2


@once
def with_squares(record: Moderation) -> Moderation | None:
    """Return the fit that also has each number's square, if it can be made."""
    squares = [
        Moderator(f"{one.name}\N{SUPERSCRIPT TWO}", square_of(record, one, one.values))
        for one in numbers_of(record)
    ]
    every = [*record.moderators, *squares]
    found = attempt(lambda: record.given(record.fit, every)) if squares else None
    return None if isinstance(found, str) else found


@once
def test_of_squares(record: Moderation) -> WaldTest | None:
    """Test that the effect is linear in every number, if there is one and that can be done."""
    if (wider := with_squares(record)) is None:
        return None
    places = np.arange(len(record.result.origin), len(wider.result.origin)) + 1
    test = attempt(lambda: test_of(wider, ["effect"], places))
    return None if isinstance(test, str) else test


def _curved(record: Moderation) -> list[Concern]:
    # It shares the fit's level with the test that `transport` adds.
    if (test := test_of_squares(record)) is None or test.pvalue >= record.fit.settings.alpha / 2:
        return []
    message = (
        f"The effect is not linear in {in_words(numbers_of(record))} ({p_equals(test.pvalue)} for "
        "the squares). The slopes are then only those of the best line. Cut the numbers into "
        "groups with bins= (--bins), or transform them."
    )
    return [Concern(Code.CURVED_MODERATOR, message)]

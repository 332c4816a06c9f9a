"""Gathering what the displays say of a moderated fit."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rdted_jax import defaults
from rdted_jax.errors import attempt
from rdted_jax.estimation.inference import WaldTest
from rdted_jax.estimation.verdict import judged
from rdted_jax.estimation.wald import estimate_table
from rdted_jax.heterogeneity import effects as answers
from rdted_jax.heterogeneity.band import ModeratorBand
from rdted_jax.heterogeneity.concerns import (
    judge_on,
    marked,
    square_of,
    typical_values,
    verdict_on,
    with_squares,
)
from rdted_jax.heterogeneity.records import ModerationFindings, ModeratorView, OneModerator
from rdted_jax.inputs.moderators import Moderator
from rdted_jax.options import regression_vce

if TYPE_CHECKING:
    from rdted_jax.heterogeneity.result import Moderation

TESTED = {"effect": ["effect"], "ted": ["ted"], "both": ["effect", "ted"]}
_SHOWN = 0.1, 0.5, 0.9  # quantiles of a number
_GROUPS, _MOST_TICKS = 4, 400


def test_equal(record: Moderation, term: str, one: Moderator | None = None) -> WaldTest:
    """Test that a term depends on no moderator, or not on this one."""
    every = 1 + np.arange(len(record.result.origin))
    return answers.test_of(record, TESTED[term], every if one is None else record.places(one.name))


def gather(record: Moderation) -> ModerationFindings:
    """Work out every conclusion."""
    fit, verdict = record.fit, verdict_on(record)
    return ModerationFindings(
        fit=fit,
        verdict=verdict,
        overall=estimate_table(fit),
        coefficients=marked(record, answers.table(record, answers.at_zero(record))),
        tests={term: attempt(partial(test_equal, record, term)) for term in TESTED},
        moderators=[_of_one(record, one) for one in record.moderators],
        split=judged(answers.split(record), verdict.about),
        vce=regression_vce(fit.settings.vce),
    )


def with_views(record: Moderation) -> tuple[ModerationFindings, list[ModeratorView]]:
    """Work out every conclusion and every panel."""
    return gather(record), [view(record, one) for one in record.moderators]


def view(record: Moderation, one: Moderator) -> ModeratorView:
    """Work out what the figure shows of one moderator."""
    if record.groups_of(one):
        labels, points = _points(record, one)
        return ModeratorView(one.name, points, labels, np.zeros(0), None, np.zeros(0))
    cut, near = one.cut(_GROUPS, record.near), one.values[record.near]
    others = [cut if each is one else each for each in record.moderators]
    grouped = attempt(lambda: record.given(record.fit, others))
    labels, points = ([], None) if isinstance(grouped, str) else _points(grouped, cut)
    means = np.array([near[cut.values[record.near] == j].mean() for j in range(len(labels))])
    rug = np.sort(near)[np.linspace(0, len(near) - 1, min(len(near), _MOST_TICKS)).astype(int)]
    return ModeratorView(one.name, points, labels, means, _band(record, one), rug)


def _points(record: Moderation, one: Moderator) -> tuple[list[str], pd.DataFrame]:
    values = typical_values(record, one, _SHOWN)
    grid = pd.DataFrame({one.name: list(values.values())})
    return list(values), marked(record, answers.points_table(record, grid))


def _band(record: Moderation, one: Moderator) -> ModeratorBand:
    band = answers.band_over(record, one, "effect", None, None, defaults.POINTS)
    return judged(band, judge_on(record))


def _of_one(record: Moderation, one: Moderator) -> OneModerator:
    labels, points = _points(record, one)
    values = list(typical_values(record, one, _SHOWN).values())
    effects = points.estimate[: len(labels)]
    grouped, rows = record.groups_of(one), answers.rows_at(record, pd.DataFrame({one.name: values}))
    first, last = (effects.argmin(), effects.argmax()) if len(grouped) > 2 else (0, len(rows) - 1)
    # Of several groups the two extremes were picked, so their interval allows for all pairs.
    level = record.fit.settings.alpha / max(len(grouped) * (len(grouped) - 1) // 2, 1)
    gap = answers.table(record, answers.pairs_at(record, rows[[last]] - rows[[first]]), level)
    return OneModerator(
        name=one.name,
        points=points,
        labels=labels,
        test=attempt(lambda: test_equal(record, "effect", one)),
        gap=marked(record, gap).iloc[0],
        between=(labels[first], labels[last]),
        band=None if grouped else _band(record, one),
        bend=None if grouped else _bend(record, one, np.array(values)[[0, -1]]),
    )


def _bend(record: Moderation, one: Moderator, ends: np.ndarray) -> float | None:
    """How far from the chord between two values the data let a parabola be."""
    if (wider := with_squares(record)) is None:
        return None
    squares = square_of(record, one, np.append(ends, ends.mean()))
    (place,) = wider.places(f"{one.name}\N{SUPERSCRIPT TWO}")
    row = np.eye(1 + len(wider.result.origin))[[place]] / wider.result.unit[place - 1]
    found = answers.table(wider, answers.pairs_at(wider, row)).iloc[0]
    return float(max(abs(found.lower), abs(found.upper)) * (squares[:2].mean() - squares[2]))

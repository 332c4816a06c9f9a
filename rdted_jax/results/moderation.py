"""The record of the effect given moderators, and what its outputs say."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rdted_jax.core.fitting.moderation import Moderated
from rdted_jax.errors import Concern
from rdted_jax.inputs.moderators import Moderator
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import WaldTest
from rdted_jax.results.moderator_band import ModeratorBand
from rdted_jax.results.split import SplitTed
from rdted_jax.results.verdict import Verdict

Found = TypeVar("Found")


@dataclass(eq=False)
class ModerationRecord:
    """A moderated fit, with the rows that it came from."""

    fit: FitRecord  # of the rows that have every moderator
    source: FitRecord  # the fit that was asked, of all its rows
    moderators: list[Moderator]
    result: Moderated
    near: np.ndarray  # which rows lie within h
    notes: tuple[Concern, ...] = ()  # its own that were known at once
    worked: dict[str, Any] = field(default_factory=dict)  # what was computed on first use

    def places(self, name: str) -> np.ndarray:
        """Return where a moderator's columns stand in (1, w)."""
        owners = ["", *(one.name for one in self.moderators for _ in one.terms)]
        return np.flatnonzero(np.array(owners) == name)

    def groups(self, one: Moderator) -> list[Any]:
        """Return its levels or, of a number that takes two values near the cutoff, those."""
        if one.levels:
            return list(one.levels[: len(one.levels) - one.absent])
        values = one.values[self.near]
        ends = [float(values.min()), float(values.max())]
        return ends if np.isin(values, ends).all() else []


def once(work: Callable[[ModerationRecord], Found]) -> Callable[[ModerationRecord], Found]:
    """Keep a function's result with the record that it came from."""

    @wraps(work)
    def kept(record: ModerationRecord) -> Found:
        if work.__name__ not in record.worked:
            record.worked[work.__name__] = work(record)
        return record.worked[work.__name__]

    return kept


class OneModerator(NamedTuple):
    """What is said of one moderator, with the others at their means."""

    name: str
    points: pd.DataFrame  # as from `at`: its groups, or some quantiles of a number
    labels: list[str]  # of those points
    test: WaldTest | str  # that the effect does not depend on it
    gap: pd.Series  # the difference in the effect between the two points that are farthest apart
    between: tuple[str, str]  # those points: the gap is the second less the first
    band: ModeratorBand | None  # None for groups
    bend: float | None  # the most that a square would add within the band, as the data allow


class ModerationFindings(NamedTuple):
    """All that a summary, a table or a report says."""

    fit: FitRecord
    verdict: Verdict
    overall: pd.DataFrame
    coefficients: pd.DataFrame
    tests: dict[str, WaldTest | str]  # of "effect", "ted" and "both"
    moderators: list[OneModerator]
    split: SplitTed
    vce: str


class ModeratorView(NamedTuple):
    """What the figure shows of one moderator."""

    name: str
    points: pd.DataFrame | None  # its groups, or a number's quantile groups if they can be fitted
    labels: list[str]
    means: np.ndarray  # of a number in each of those groups
    band: ModeratorBand | None
    rug: np.ndarray

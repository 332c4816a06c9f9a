"""The record of the effect given moderators, and what its outputs say."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.inference import WaldTest
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.heterogeneity.band import ModeratorBand
from rdted_jax.heterogeneity.split import SplitTed

if TYPE_CHECKING:
    from rdted_jax.heterogeneity.result import Moderation

Found = TypeVar("Found")


def once(work: Callable[[Moderation], Found]) -> Callable[[Moderation], Found]:
    """Keep a function's result with the record that it came from."""

    @wraps(work)
    def kept(record: Moderation) -> Found:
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

    fit: BaseFit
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

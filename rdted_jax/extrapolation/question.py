"""What is asked of the assumptions, and the one form in which each answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rdted_jax.codes import Claim
from rdted_jax.core.estimates import Estimates
from rdted_jax.errors import Concern, attempt
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.fitting import build_fit
from rdted_jax.estimation.inference import LEAST_DOF, Inference, WaldTest
from rdted_jax.estimation.wald import all_zero
from rdted_jax.extrapolation.ranges import Stretches
from rdted_jax.heterogeneity.concerns import moderator_jumps
from rdted_jax.inputs.moderators import Moderator
from rdted_jax.inputs.types import Pair

BOTH = None  # a test that governs the stretches of both sides


@dataclass(eq=False)
class Question:
    """A fit of complete rows, some stretches, and what else the assumptions can use."""

    fit: BaseFit
    stretches: Stretches
    given: Sequence[Moderator] = ()
    comparison: Moderator | None = None
    other: BaseFit | None = None
    outcome_range: Pair | None = None
    worked: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def fits(self) -> dict[str, BaseFit]:
        """The fit behind each quantity: in a fuzzy design, a sharp one for eligibility too."""
        if self.fit.jumps is None:
            return {"": self.fit}
        return {"eligibility": as_sharp(self.fit), "compliers": self.fit}

    @cached_property
    def treated(self) -> np.ndarray:
        """Which pieces are on the treated side."""
        return self.stretches.side == (self.fit.settings.direction > 0)

    @cached_property
    def jumps(self) -> tuple[Concern, ...]:
        """The concern that something given breaks at the cutoff, if it is due."""
        return tuple(moderator_jumps(self.fit, self.given))

    @cached_property
    def all_or_nothing(self) -> bool:
        """Whether a fuzzy design's treatment is 0 or 1."""
        dataset = self.fit.dataset
        return bool(np.isin(dataset.data.treatment[dataset.weights() > 0], (0, 1)).all())

    def side_name(self, side: int) -> str:
        """Say where a side lies."""
        return f"{('below', 'above')[side]} the cutoff"


class Test(NamedTuple):
    """One way in which the data can refute an assumption."""

    what: str  # what it looks for
    result: WaldTest | str
    governs: int | None = BOTH  # the side whose stretches it decides
    part: float = 1.0  # of the fit's level


class Answer(NamedTuple):
    """One assumption's word on each stretch, for one quantity."""

    found: Estimates
    exposure: np.ndarray  # the error per unit of a violation
    allowed: np.ndarray  # the largest violation that the data allow; NaN if they cannot say
    lacking: np.ndarray  # why a stretch has no answer, or ""
    tests: Sequence[Test] = ()
    bound: float = 0.0  # the violation that the intervals allow for
    open_end: Any = 0  # +1 where only a lower bound is known, -1 where only an upper one
    weak: Any = False  # where it divides by a share of compliers that is too uncertain
    observed: Estimates | None = None  # the mean outcome, where that narrows the effect's range
    concerns: Sequence[Concern] = ()
    claim: Claim = Claim.TESTS  # of the fit, on which it rests
    whole_clusters: bool = True


def as_sharp(fit: BaseFit, adjusted: bool = True) -> BaseFit:
    """Return the fit of eligibility at the same bandwidths, `adjusted` as this one is or not."""
    own = fit.dataset.outcome_alone(adjusted)
    return replace(build_fit(own, fit.settings.at(fit.h, fit.b)), honest_bound=fit.honest_bound)


def why_not(stretches: Stretches, *reasons: tuple[Any, str]) -> np.ndarray:
    """Return for each stretch the first reason that holds of one of its pieces."""
    found = np.full(len(stretches.edges), "", object)
    for pieces, reason in reversed(reasons):
        found[stretches.some(pieces)] = reason
    return found


def pick(found: Estimates, places: Any) -> Estimates:
    """Return the estimates at some places."""
    rows = np.eye(len(found.names))[places].reshape(-1, len(found.names))
    return found.combine(rows, ["picked"] * len(rows))


def intervals(found: Estimates, alpha: float) -> Inference:
    """Return each one's t interval. These always allow for a noisy variance."""
    dof = None if found.dof is None else np.maximum(found.dof, LEAST_DOF)
    return Inference.of(found.values, found.corrected, np.abs(np.diag(found.cov)), alpha, dof)


def largest(found: Estimates, alpha: float) -> np.ndarray:
    """Return the largest size of each that the data allow."""
    ends = intervals(found, alpha)
    return np.maximum(np.abs(ends.lower), np.abs(ends.upper))


def zero_test(found: Estimates) -> WaldTest | str:
    """Test that some estimates are all zero, or say why that cannot be done."""
    return attempt(lambda: all_zero(found, found.least_dof or 1e12))

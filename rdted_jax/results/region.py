"""Joint confidence regions for (effect, TED): the ellipse, and Anderson and Rubin's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdted_jax.codes import Claim
from rdted_jax.core.inference.wald import (
    anderson_rubin,
    log_tail,
    region_critical_value,
    standardize,
    wald,
)
from rdted_jax.options import MAX_GRID, whole_number
from rdted_jax.results.inference import WaldTest, single_critical_value
from rdted_jax.results.verdict import Judged


@dataclass(frozen=True, eq=False)
class _JointRegion(Judged):
    _CLAIM = Claim.INTERVALS

    estimate: np.ndarray
    estimate_bc: np.ndarray
    cov: np.ndarray
    alpha: float
    dof: float | None

    @property
    def critical_value(self) -> float:
        """The largest statistic inside the region: -2 ln α unless `small_sample` is on."""
        return float(region_critical_value(self.alpha, self.dof))

    def statistic(self, effect: ArrayLike, ted: ArrayLike) -> Any:
        """Return the test statistic of each (effect, TED). Arguments broadcast."""
        return wald(self.estimate_bc - np.stack(np.broadcast_arrays(effect, ted), -1), self.cov)

    def contains(self, effect: ArrayLike, ted: ArrayLike) -> Any:
        """Say whether each (effect, TED) lies in the region. Arguments broadcast."""
        inside = self.statistic(effect, ted) <= self.critical_value
        return inside if np.ndim(inside) else bool(inside)

    def test(self, effect: float, ted: float) -> WaldTest:
        """Test that the effect and the TED both have the given values."""
        statistic = float(self.statistic(effect, ted))
        return WaldTest(statistic, float(np.exp(log_tail(statistic, self.dof))), 2)


@dataclass(frozen=True, eq=False)
class RegionRecord(_JointRegion):
    """The confidence ellipse, centred on the bias-corrected estimates."""

    def boundary(self, points: int = 201) -> np.ndarray:
        """Return a closed curve of (effect, TED) rows."""
        angle = np.linspace(0, 2 * np.pi, whole_number("points", points, 3, MAX_GRID))
        first, second, correlation = standardize(self.cov)
        offsets = [first * np.cos(angle), second * np.cos(angle - np.arccos(correlation))]
        return self.estimate_bc + np.sqrt(self.critical_value) * np.column_stack(offsets)

    @property
    def area(self) -> float:
        """The area of the ellipse."""
        first, second, correlation = standardize(self.cov)
        return float(np.pi * self.critical_value * first * second * np.sqrt(1 - correlation**2))


@dataclass(frozen=True, eq=False)
class AndersonRubinRecord(_JointRegion):
    """A region that keeps its level however weak the first stage is. It may be unbounded.

    `estimate`, `estimate_bc` and `cov` are those of the ellipse, for comparison.
    """

    _CLAIM = Claim.HONEST

    jumps_bc: np.ndarray
    jumps_cov: np.ndarray

    def statistic(self, effect: ArrayLike, ted: ArrayLike) -> Any:
        """Return the Anderson–Rubin statistic of each (effect, TED). Arguments broadcast."""

        return anderson_rubin(self.jumps_bc, self.jumps_cov, effect, ted)

    @property
    def bounded(self) -> bool:
        """Whether the region is bounded: exactly when T² exceeds the critical value times Var T.

        Letting the TED grow tests T = 0 alone; every other way out tests that and more.
        """
        return bool(self.jumps_bc[1] ** 2 > self.critical_value * self.jumps_cov[1, 1])

    def effect_set(self) -> list[tuple[float, float]]:
        """Return the effects that the test of Y = τT alone accepts, as intervals."""
        (y, t), cov = self.jumps_bc[:2], self.jumps_cov
        limit = single_critical_value(self.alpha, self.dof) ** 2
        a, b, c = t * t - limit * cov[1, 1], y * t - limit * cov[0, 1], y * y - limit * cov[0, 0]
        if b * b <= a * c or a == 0:
            return [(-np.inf, np.inf)]
        low, high = sorted(float((b + sign * np.sqrt(b * b - a * c)) / a) for sign in (-1, 1))
        return [(low, high)] if a > 0 else [(-np.inf, low), (high, np.inf)]

    @property
    def ellipse(self) -> RegionRecord:
        """The region that divides by the first stage."""
        numbers = self.estimate, self.estimate_bc, self.cov, self.alpha, self.dof
        return RegionRecord(*numbers, _judge=self._judge)

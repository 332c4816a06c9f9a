"""The confidence band for the extrapolated effect, and what it rules out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from rdted_jax.codes import Claim, ConcernCode
from rdted_jax.core.inference.wald import line_variance
from rdted_jax.errors import Concern, InputError, warn
from rdted_jax.inputs.checks import check_window, finite_numbers
from rdted_jax.inputs.one_dataset import Labels
from rdted_jax.inputs.types import Pair, Window
from rdted_jax.results.verdict import Judged


@dataclass(frozen=True)
class Interval:
    """An interval of x, from the cutoff, on which the band is above (+1) or below (-1) zero.

    `share` is the weighted share of the sample in it; None if that would need absent data.
    """

    low: float
    high: float
    sign: int
    share: float | None


def points_in(window: Pair, x: ArrayLike) -> np.ndarray:
    """Return `x` as numbers, with a warning if a band on `window` does not hold at them."""
    points, (low, high) = finite_numbers("x", x, "finite distances from the cutoff"), window
    slack = 1e-9 * max(abs(low), abs(high))
    if np.any(points < low - slack) or np.any(points > high + slack):
        warn(
            f"The band holds from {low:g} to {high:g}, measured from the cutoff, and x goes "
            "outside that window. Ask for the band on a wider one."
        )
    return points


def within(window: Pair, support: Pair | None) -> Pair:
    """Return the part of a window that has data. Its low end is above its high if none has."""
    low, high = support or window
    return max(window[0], low), min(window[1], high)


def part_of(window: Pair, over: Window | None) -> Pair:
    """Return `over`, which must lie inside a band's `window` and by default is all of it."""
    low, high = window if over is None else check_window(over, "over")
    if low < window[0] or high > window[1]:
        raise InputError(f"over={over!r} must lie inside the band's window {window}.")
    return low, high


@dataclass(frozen=True, eq=False)
class BandRecord(Judged):
    """A band that covers the effect on the whole `window` at once. x is measured from the cutoff.

    It assumes that the effect is linear there or, with `curvature` M, that |τ″| ≤ M.
    """

    window: Pair
    critical_value: float
    alpha: float
    curvature: float
    x: np.ndarray = field(repr=False)
    line: np.ndarray  # conventional (effect, TED)
    line_bc: np.ndarray
    cov: np.ndarray = field(repr=False)
    labels: Labels = field(repr=False)
    support: Pair | None = field(repr=False)  # the range of the data
    share_between: Callable[[float, float], float | None] = field(repr=False)

    @property
    def withheld(self) -> tuple[Concern, ...]:
        """The fit's concerns under which this band does not stand. A `curvature` allows a bend."""
        found = self._against(Claim.BAND)
        return tuple(c for c in found if not (self.curvature and c.code == ConcernCode.NONLINEAR))

    @property
    def estimate(self) -> np.ndarray:
        """The conventional line at `x`, which the paper draws inside the band."""
        return self.line[0] + self.line[1] * self.x

    @property
    def estimate_bc(self) -> np.ndarray:
        """The bias-corrected line at `x`: the band's centre."""
        return self.line_bc[0] + self.line_bc[1] * self.x

    @property
    def lower(self) -> np.ndarray:
        """The lower edge at `x`."""
        return self._edges(self.x)[0]

    @property
    def upper(self) -> np.ndarray:
        """The upper edge at `x`."""
        return self._edges(self.x)[1]

    def at(self, x: ArrayLike) -> tuple[Any, Any]:
        """Return (lower, upper) at any x from the cutoff. Outside the window it warns."""
        return self._edges(points_in(self.window, x))

    def excludes_zero(self) -> list[Interval]:
        """Return the intervals on which the band excludes zero, within the range of the data."""
        low, high = within(self.window, self.support)
        if low > high:
            return []
        unit = max(abs(low), abs(high)) or 1.0
        x = Polynomial([0, unit])
        cov = self.cov / self.cov[0, 0]
        variance = cov[0, 0] + 2 * cov[0, 1] * x + cov[1, 1] * x**2
        intervals = []
        for sign in (1, -1):
            centre = sign * (self.line_bc[0] + self.line_bc[1] * x) - self.curvature / 2 * x**2
            squared = centre**2 / self.cov[0, 0] - self.critical_value**2 * variance
            roots = unit * squared.trim(1e-15 * np.abs(squared.coef).max()).roots().real
            cuts = [low, *np.sort(roots[(low < roots) & (roots < high)]), high]
            # The edge nearer zero is concave, so the pieces that pass form one interval.
            kept = [piece for piece in pairwise(cuts) if self._clearance(np.mean(piece), sign) > 0]
            if kept:
                start, end = float(kept[0][0]), float(kept[-1][1])
                intervals.append(Interval(start, end, sign, self.share_between(start, end)))
        return sorted(intervals, key=lambda interval: interval.low)

    def breakdown_curvature(self, over: Window | None = None) -> float:
        """Return the largest M for which the band widened for |τ″| ≤ M excludes zero.

        The conclusion is that the effect has one sign on all of `over`, a part of the window (by
        default the whole). The result is 0 if even the plain band does not support it, or if
        `over` passes the data.
        """
        span = part_of(self.window, over)
        if within(span, self.support) != span:
            return 0.0
        ends = np.array(span)
        for sign in (1, -1):
            # By concavity, the widened band first touches zero at an end.
            room = self._clearance(ends, sign) + self.curvature * ends**2 / 2
            if np.all(room > 0):
                with np.errstate(divide="ignore"):
                    return float(np.min(2 * room / ends**2))
        return 0.0

    def _edges(self, x: Any) -> tuple[Any, Any]:
        centre = self.line_bc[0] + self.line_bc[1] * x
        margin = self.critical_value * np.sqrt(line_variance(self.cov, x))
        margin = margin + self.curvature * x**2 / 2
        return centre - margin, centre + margin

    def _clearance(self, x: Any, sign: int) -> Any:
        lower, upper = self._edges(x)
        return lower if sign > 0 else -upper

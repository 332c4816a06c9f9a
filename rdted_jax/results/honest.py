"""The record of an honest fit, and the tests that follow from its numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from rdted_jax.codes import Claim
from rdted_jax.core.inference import noncentral
from rdted_jax.core.smoothness.estimator import HonestEstimate
from rdted_jax.core.smoothness.sets import Evidence, evidence
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import Concern
from rdted_jax.inputs.labels import Labels
from rdted_jax.inputs.settings import Settings
from rdted_jax.inputs.types import CutoffLabel, Pair
from rdted_jax.results.crossings import crossing
from rdted_jax.results.sealed import field_of
from rdted_jax.results.verdict import Judged

_POLYNOMIALS = {2: "quadratic", 3: "cubic", 4: "quartic"}
_AT_ONCE = 256  # hypotheses; each holds some thousands of numbers


@dataclass(frozen=True, eq=False, repr=False)
class HonestRecord(Judged):
    """A local fit with no bias correction, and all that bounds its bias."""

    _CLAIM = Claim.HONEST

    _result: HonestEstimate  # of NumPy arrays
    n: int
    n_dropped: int
    cutoff: CutoffLabel
    settings: Settings
    labels: Labels
    support: Pair | None
    n_at_cutoff: int | None
    _notes: tuple[Concern, ...]
    _share_between: Callable[[float, float], float | None]
    _outcome_range: Pair | None = field(default=None, kw_only=True)

    estimate = field_of("_result", "estimate", "The (effect, TED).")
    cov = field_of(
        "_result", "cov", "Their covariance; in a fuzzy design by the delta method, to describe."
    )
    max_bias = field_of(
        "_result", "max_bias", "The worst bias of each; in a fuzzy design, to first order."
    )
    h = field_of("_result", "h", "The (left, right) bandwidth.")
    n_effective = field_of("_result", "n_effective", "The (left, right) rows within h.")
    n_clusters = field_of(
        "_result", "n_clusters", "The (left, right) clusters within h; None without any."
    )

    @property
    def bound(self) -> float:
        """M: the largest size of derivative p + 1 that the intervals and the region allow for."""
        return float(self._result.bound)

    @property
    def bound_source(self) -> str:
        """Where M came from: "given", or the global polynomial of the rule, such as "quartic"."""
        order = self._result.rule_order
        return "given" if order is None else _POLYNOMIALS[int(order)]

    @property
    def dof(self) -> float | None:
        """The degrees of freedom that inference uses; None without `small_sample`."""
        return None if self._result.dof is None else float(self._result.dof)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs care, in words."""
        return tuple(concern.message for concern in dict.fromkeys((*self._notes, *self.withheld)))

    @property
    def fuzzy(self) -> bool:
        """Whether the design is fuzzy."""
        return self.labels.treatment is not None

    @property
    def window(self) -> Pair:
        """The band's default window: the one that was given, else ±h."""
        return self.settings.window or (-float(self.h[0]), float(self.h[1]))


@dataclass(frozen=True)
class Hypotheses:
    """Values of the effect, of the TED or of both, measured against an honest fit."""

    found: Evidence
    size: int  # the number of restrictions
    fit: HonestRecord

    @classmethod
    def of(cls, fit: HonestRecord, effect: Any, ted: Any) -> "Hypotheses":
        """Measure values that broadcast. None leaves that term free."""
        size = (effect is not None) + (ted is not None)
        given = [None if value is None else np.asarray(value, float) for value in (effect, ted)]

        def measure(*values: np.ndarray) -> Any:
            own = [None if g is None else v for g, v in zip(given, values, strict=True)]
            return np.stack(NUMPY(evidence, fit._result, *own), axis=-1)

        both = in_pieces(measure, *(0 if value is None else value for value in given))
        return cls(Evidence(both[..., 0], both[..., 1]), size, fit)

    def pvalue(self, bound: Any = None) -> Any:
        """Return each p-value, at the fit's bound or at another."""

        def tail(distance: np.ndarray, shift: np.ndarray) -> np.ndarray:
            return NUMPY(noncentral.tail, distance, shift, self.size, self.fit.dof)

        limit = self.fit.bound if bound is None else bound
        return np.minimum(in_pieces(tail, self.found.distance, limit * self.found.shift), 1)

    def breakdown_bound(self, alpha: float) -> Any:
        """Return the largest bound at which each is rejected; 0 if it is not even without bias."""
        distance, shift = self.found
        rejected = self.pvalue(0.0) < alpha
        if not np.any(rejected):
            return 0 * distance
        # At a shift well past the distance, every level accepts.
        most = np.where(rejected, (4 * distance + 10) / shift, 0)
        return crossing(lambda bound: _probit(self.pvalue(bound)) - _probit(alpha), 0 * most, most)


def _probit(probability: Any) -> Any:
    """Nearly linear in the shift, which the root finder likes."""
    return scipy.special.ndtri(np.clip(probability, 1e-300, 1 - 1e-16))


def in_pieces(function: Callable[..., np.ndarray], *values: Any) -> np.ndarray:
    """Apply a `function` of flat arrays to `values`, which broadcast, in bounded memory."""
    arrays = np.broadcast_arrays(*values)
    flat = [array.ravel() for array in arrays]
    starts = range(0, max(len(flat[0]), 1), _AT_ONCE)
    result = np.concatenate([function(*(v[i : i + _AT_ONCE] for v in flat)) for i in starts])
    return result.reshape(arrays[0].shape + result.shape[1:])

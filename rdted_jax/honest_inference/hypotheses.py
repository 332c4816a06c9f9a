"""Honest tests of the effect and the TED, and the bound at which each stops rejecting."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from rdted_jax.core.inference import noncentral
from rdted_jax.core.smoothness.sets import Evidence, evidence
from rdted_jax.engine.runner import NUMPY
from rdted_jax.estimation.crossings import crossing

if TYPE_CHECKING:
    from rdted_jax.honest_inference.result import Honest

_AT_ONCE = 256  # hypotheses; each holds some thousands of numbers


@dataclass(frozen=True)
class Hypotheses:
    """Values of the effect, of the TED or of both, measured against an honest fit."""

    evidence: Evidence  # each one's distance from the estimates, and its worst shift by bias
    restrictions: int
    fit: Honest

    @classmethod
    def of(cls, fit: Honest, effect: Any, ted: Any) -> Hypotheses:
        """Measure values of the effect and the TED, which broadcast. None leaves a term free."""
        restrictions = (effect is not None) + (ted is not None)
        given = [None if value is None else np.asarray(value, float) for value in (effect, ted)]

        def measure(*values: np.ndarray) -> Any:
            restricted = [
                None if hypothesis is None else value
                for hypothesis, value in zip(given, values, strict=True)
            ]
            return np.stack(NUMPY(evidence, fit.core_estimate, *restricted), axis=-1)

        measured = in_chunks(measure, *(0 if value is None else value for value in given))
        return cls(Evidence(measured[..., 0], measured[..., 1]), restrictions, fit)

    def pvalue(self, bound: Any = None) -> Any:
        """Return each p-value, at the fit's bound or at another."""

        def tail(distance: np.ndarray, shift: np.ndarray) -> np.ndarray:
            return NUMPY(noncentral.tail, distance, shift, self.restrictions, self.fit.dof)

        limit = self.fit.bound if bound is None else bound
        return np.minimum(in_chunks(tail, self.evidence.distance, limit * self.evidence.shift), 1)

    def breakdown_bound(self, alpha: float) -> Any:
        """Return the largest bound at which each is rejected; 0 if it is not even without bias."""
        distance, shift = self.evidence
        rejected = self.pvalue(0.0) < alpha
        if not np.any(rejected):
            return 0 * distance
        # At a shift well past the distance, every level accepts.
        upper = np.where(rejected, (4 * distance + 10) / shift, 0)
        return crossing(
            lambda bound: _probit(self.pvalue(bound)) - _probit(alpha), 0 * upper, upper
        )


def _probit(probability: Any) -> Any:
    """Return the normal quantile, which is nearly linear in the shift and so speeds the search."""
    return scipy.special.ndtri(np.clip(probability, 1e-300, 1 - 1e-16))


def in_chunks(function: Callable[..., np.ndarray], *values: Any) -> np.ndarray:
    """Apply a `function` of flat arrays to `values`, which broadcast, in bounded memory."""
    arrays = np.broadcast_arrays(*values)
    flat = [array.ravel() for array in arrays]
    starts = range(0, max(len(flat[0]), 1), _AT_ONCE)
    result = np.concatenate([function(*(v[i : i + _AT_ONCE] for v in flat)) for i in starts])
    return result.reshape(arrays[0].shape + result.shape[1:])

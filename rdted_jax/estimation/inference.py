"""Inference on one number, from the normal limit or with `dof` degrees of freedom."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from rdted_jax.core.arrays import Array
from rdted_jax.docstrings import described
from rdted_jax.estimation.sealed import Sealed
from rdted_jax.inputs.types import Pair

LEAST_DOF = 1.01  # the t distribution has f - 1, and at none its quantiles are infinite


@dataclass(frozen=True)
class WaldTest:
    """A Wald test.

    Attributes:
        statistic: With one restriction, the square of the robust t-statistic.
        pvalue: Its p-value.
        restrictions: How many values it tests at once.
    """

    statistic: float
    pvalue: float
    restrictions: int


@described
@dataclass(frozen=True)
class Inference(Sealed):
    """A conventional estimate, with robust bias-corrected inference and a test against zero.

    Attributes:
        estimate: The conventional estimate.
        std_error: The robust standard error of `estimate_bc`.
        pvalue: The two-sided p-value against zero.
        lower: The robust interval's lower end.
        upper: Its upper end.
    """

    estimate: float
    estimate_bc: float
    std_error: float
    pvalue: float
    lower: float
    upper: float

    @classmethod
    def of(
        cls, estimate: Any, estimate_bc: Any, variance: Any, alpha: float, dof: Any
    ) -> "Inference":
        """Build the interval around `estimate_bc`. Arguments may be arrays of one shape."""
        error = np.sqrt(variance)
        margin = single_critical_value(alpha, dof) * error
        # A first stage under perfect compliance has no variance.
        with np.errstate(divide="ignore", invalid="ignore"):
            pvalue = single_pvalue(estimate_bc / error, dof)
        fields = (estimate, estimate_bc, error, pvalue, estimate_bc - margin, estimate_bc + margin)
        return cls(*(value if np.ndim(value) else float(value) for value in fields))


@described
@dataclass(frozen=True)
class LinearityTest(Inference):
    """The estimate of τ″(0), its robust p-value against zero, and the bandwidths behind them."""

    h: Pair
    b: Pair


def single_critical_value(alpha: float, dof: Any) -> Any:
    """Return the two-sided critical value of one t-statistic."""
    if dof is None:
        return -scipy.special.ndtri(alpha / 2)
    return -scipy.special.stdtrit(dof - 1, alpha / 2) * np.sqrt(dof / (dof - 1))


def single_pvalue(t: Any, dof: Any) -> Any:
    """Return the two-sided p-value of one t-statistic."""
    if dof is None:
        return 2 * scipy.special.ndtr(-np.abs(t))
    return 2 * scipy.special.stdtr(dof - 1, -np.abs(t) * np.sqrt((dof - 1) / dof))


def ratio_set(pair: Array, cov: Array, alpha: float, dof: float | None) -> list[Pair]:
    """Return the τ at which the test of y = τt accepts, as intervals. It never divides by t."""
    (y, t), limit = pair, single_critical_value(alpha, dof) ** 2
    a, b, c = t * t - limit * cov[1, 1], y * t - limit * cov[0, 1], y * y - limit * cov[0, 0]
    if b * b <= a * c or a == 0:
        return [(-np.inf, np.inf)]
    low, high = sorted(float((b + sign * np.sqrt(b * b - a * c)) / a) for sign in (-1, 1))
    return [(low, high)] if a > 0 else [(-np.inf, low), (high, np.inf)]

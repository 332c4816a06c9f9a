"""Checking the linear extrapolation against a second group that faces a stricter cutoff."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from rdted_jax.analysis.band import Band
from rdted_jax.analysis.reference import Inference
from rdted_jax.analysis.result import Fit
from rdted_jax.analysis.settings import check_alpha, finite_number
from rdted_jax.core.curve import local_curve
from rdted_jax.errors import EstimationError, InputError
from rdted_jax.options import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 50_000
_MAX_POINTS = 201


@dataclass(frozen=True, eq=False)
class TwoCutoffs:
    """The first group's effect between the cutoffs, under two assumptions other than linearity.

    `x` is measured from the first group's cutoff. Estimates are conventional, and the bands around
    them are bias-corrected, robust and uniform over `x`.
    """

    x: np.ndarray
    curve: Inference  # under parallel trends; arrays over x, with pointwise intervals
    curve_band: tuple[np.ndarray, np.ndarray]
    bounds: tuple[np.ndarray, np.ndarray]  # under monotonicity and dominance
    bounds_band: tuple[np.ndarray, np.ndarray]
    band: Band = field(repr=False)  # the first group's own, under local linearity

    def tidy(self) -> pd.DataFrame:
        """Return a row per point."""
        columns = {"x": self.x} | {f"curve_{k}": v for k, v in vars(self.curve).items()}
        for name in ("curve_band", "bounds", "bounds_band"):
            columns[f"{name}_lower"], columns[f"{name}_upper"] = getattr(self, name)
        return pd.DataFrame(columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve and the band of the bounds over the first group's band."""
        from rdted_jax.plots.bands import plot_two_cutoffs

        return plot_two_cutoffs(self, ax)


def two_cutoffs(
    fit: Fit,
    other: Fit,
    *,
    reach: float | None = None,
    points: int = 41,
    alpha: float | None = None,
) -> TwoCutoffs:
    """Extrapolate the effect in `fit` with the help of `other`, whose cutoff is stricter.

    Between the cutoffs the first group is treated and the other is not. The parallel-trends curve
    (Cattaneo, Keele, Titiunik and Vazquez-Bare) assumes that their untreated means differ by a
    constant. The bounds (Okamoto and Ozaki) assume that the first group's untreated mean falls
    toward the other cutoff and stays above the other group's. The groups must be independent.

    Args:
        fit: A sharp fit without covariates of the group whose effect is wanted.
        other: The same for the second group. Each group's curves use its own kernel, h and b.
        reach: How far from the first cutoff to go; by default to the end of `fit`'s window.
        points: The length of the grid.
        alpha: One minus the level; by default that of `fit`.
    """
    direction, gap = fit.settings.direction, _gap(fit, other)
    level = fit.settings.alpha if alpha is None else check_alpha(alpha)
    end = direction * fit.window[direction > 0]
    end = min(end, abs(gap)) if reach is None else finite_number("reach", reach)
    if not 0 < end <= abs(gap) * (1 + 1e-12):
        raise InputError(
            f"reach must be above 0 and at most {abs(gap):g}, the gap between cutoffs."
        )
    x = np.sort(direction * np.linspace(0, end, whole_number("points", points, 2, _MAX_POINTS)))

    # Each group's curve on the grid, and last its untreated mean at the first cutoff.
    grid = np.append(x, 0.0)
    first = _curve(fit, grid, np.arange(len(grid)) < len(x), "first")
    second = _curve(other, grid - gap, np.zeros(len(grid), bool), "other")
    estimate, corrected = (np.concatenate([first[j], second[j]]) for j in (0, 1))
    cov = block_diag(first.cov, second.cov)
    identity = np.eye(2 * len(grid))
    own, own_start = identity[: len(x)], identity[len(x)]
    control, control_start = identity[len(grid) : -1], identity[-1]
    parallel = own - control - (own_start - control_start)
    lower, upper = own - own_start, own - control

    def band(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outward = np.vstack([-low, high])
        joint = outward @ cov @ outward.T
        edges = outward @ corrected + _sup_quantile(joint, level) * np.sqrt(np.diagonal(joint))
        return -edges[: len(x)], edges[len(x) :]

    variance = np.diagonal(parallel @ cov @ parallel.T)
    curve = Inference.of(parallel @ estimate, parallel @ corrected, variance, level, None)
    window = min(fit.window[0], x[0]), max(fit.window[1], x[-1])
    return TwoCutoffs(
        x, curve, band(parallel, parallel), (lower @ estimate, upper @ estimate),
        band(lower, upper), fit.band(window, alpha=level),
    )  # fmt: skip


def _gap(fit: Fit, other: Fit) -> float:
    """The other cutoff, measured from the first."""
    if any(one.jumps is not None or one.labels.covariates for one in (fit, other)):
        raise InputError("two_cutoffs needs two sharp fits without covariates.")
    dates = isinstance(fit.cutoff, str)
    if fit.settings.treated != other.settings.treated or dates != isinstance(other.cutoff, str):
        raise InputError("Both fits must treat the same side, and measure x in the same way.")
    if dates:
        gap = (pd.Timestamp(other.cutoff) - pd.Timestamp(fit.cutoff)) / pd.Timedelta(days=1)
    else:
        gap = float(other.cutoff) - float(fit.cutoff)
    if gap * fit.settings.direction <= 0:
        raise InputError(
            f"The other cutoff ({other.cutoff}) must lie {fit.settings.treated} the first "
            f"({fit.cutoff}), so that its group is untreated between them. Swap the fits."
        )
    return gap


def _curve(fit: Fit, points: np.ndarray, treated: np.ndarray, name: str) -> Any:
    dataset, settings = fit.dataset, fit.settings
    spec = dataset.spec(settings)
    curve = dataset.runner(("curve", len(points)), spec, len(points) / 4)(
        local_curve, dataset.data, points, treated, settings.direction, fit.h.mean(), fit.b.mean(),
        kernel=settings.kernel, clusters=spec.clusters,
    )  # fmt: skip
    if not curve.ok.all():
        raise EstimationError(
            f"The {name} group has too few distinct values of x within its bandwidth of "
            f"{points[~curve.ok][0]:g} from its cutoff. Refit it with a wider h, or lower reach."
        )
    return curve


def _sup_quantile(cov: np.ndarray, alpha: float) -> float:
    """The 1 - α quantile of the largest of some standardised normals, by seeded simulation."""
    scale = np.sqrt(np.diagonal(cov))
    scale = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(cov / scale / scale[:, None])
    # The symmetric root does not depend on which eigenvectors LAPACK happens to return.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    draws = np.random.default_rng(0).standard_normal((_DRAWS, len(cov))) @ root
    return float(np.quantile(draws.max(axis=1), 1 - alpha))

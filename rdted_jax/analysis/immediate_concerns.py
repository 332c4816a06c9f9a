"""The concerns that a fit's own numbers raise, worded once for single fits and for batches.

These name the cause. `advice` adds the remedies that a given fit can use.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rdted_jax.codes import ConcernCode as Code
from rdted_jax.core.arrays import Array
from rdted_jax.core.bandwidth.pilot import MASS_POINT_SHARE, MIN_ROWS
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import Concern
from rdted_jax.inputs.settings import Settings
from rdted_jax.inputs.types import Pair
from rdted_jax.names import collapsed
from rdted_jax.numerals import rounded
from rdted_jax.results.stretches import within

WEAK_F = 10.0
FEW_CLUSTERS = 10
FEW_DOF = 10.0
# Beyond one covariate for this many rows within h, a 95% interval covers about 90% or less.
ROWS_PER_COVARIATE = 15
_MOVED = 0.1  # of h


def first_stage_f(jumps: Any, kink: bool = False) -> Any:
    """Return the squared robust t-statistic of the jump in treatment, or of its kink."""
    j = 1 + 2 * kink
    with np.errstate(all="ignore"):
        return jumps.estimate_bc[..., j] ** 2 / jumps.cov[..., j, j]


def weak_kink(jumps: Any) -> list[Concern]:
    """Return the concern that the treatment's kink is weak, if it is due."""
    if jumps is None or (f := first_stage_f(jumps, kink=True)) >= WEAK_F:
        return []
    message = (
        f"The kink in the treatment is weak (F = {f:.3g}, below {WEAK_F:g}), so whatever divides "
        "by it may mislead. Use the Anderson-Rubin set, which does not."
    )
    return [Concern(Code.WEAK_KINK, message)]


def affected(result: Any, n: Any, selected: bool) -> dict[Code, Any]:
    """Say which fits of an `Estimate`, with or without a leading axis, have each concern."""
    found: dict[Code, Any] = {}
    if selected:
        found |= {Code.FEW_ROWS: n < MIN_ROWS, Code.WIDENED_BANDWIDTH: result.widened}
    if result.covariates_used.shape[-1]:
        used, rows = result.covariates_used.sum(axis=-1), result.n_effective.sum(axis=-1)
        found[Code.COLLINEAR_COVARIATES] = ~result.covariates_used.all(axis=-1)
        found[Code.MANY_COVARIATES] = (used > 2) & (used * ROWS_PER_COVARIATE > rows)
    if result.jumps is not None:
        found[Code.WEAK_FIRST_STAGE] = first_stage_f(result.jumps) < WEAK_F
    if result.n_clusters is not None:
        found[Code.FEW_CLUSTERS] = result.n_clusters.min(axis=-1) < FEW_CLUSTERS
    if result.dof is not None:
        found[Code.FEW_DOF] = result.dof < FEW_DOF
    ok = result.status == 0
    return {code: ok & which for code, which in found.items()}


def diagnose(result: Any, n: Any, covariates: Sequence[str], selected: bool) -> list[Concern]:
    """Return the concerns for an `Estimate` of NumPy arrays, with or without a leading axis."""
    concerns = []
    for code, which in affected(result, n, selected).items():
        if count := np.count_nonzero(which):
            ok = np.asarray(result.status == 0)
            prefix = f"In {count} of {ok.size} fits: " if np.ndim(ok) else ""
            concerns.append(Concern(code, prefix + _causes(result, ok, covariates)[code]()))
    return concerns


def _causes(
    result: Any, ok: np.ndarray, covariates: Sequence[str]
) -> dict[Code, Callable[[], str]]:
    def least(values: Any) -> float:
        return float(np.where(ok, values, np.inf).min())

    def dropped() -> str:
        gone = (~result.covariates_used & ok[..., None]).reshape(-1, len(covariates)).any(axis=0)
        return collapsed(name for name, lost in zip(covariates, gone, strict=True) if lost)

    def used_up() -> float:
        rows = np.maximum(result.n_effective.sum(axis=-1), 1)
        return -least(-result.covariates_used.sum(axis=-1) / rows)

    return {
        Code.FEW_ROWS: lambda: (
            f"With fewer than {MIN_ROWS} rows no bandwidth is selected: h and b span all the data."
        ),
        Code.WIDENED_BANDWIDTH: lambda: (
            "The selected bandwidth held too few values of x to fit, and was widened to the least "
            "that does."
        ),
        Code.COLLINEAR_COVARIATES: lambda: (
            f"Dropped covariates that are collinear within h: {dropped()}. Leaving them out gives "
            "the same estimate."
        ),
        Code.MANY_COVARIATES: lambda: (
            f"The covariates use up {used_up():.0%} of the rows within h, so the intervals are too "
            "short."
        ),
        Code.WEAK_FIRST_STAGE: lambda: (
            f"The first stage is weak (F = {least(first_stage_f(result.jumps)):.3g}, below "
            f"{WEAK_F:g}), so whatever divides by it may mislead. Use the Anderson-Rubin set, "
            "which does not."
        ),
        Code.FEW_CLUSTERS: lambda: (
            f"One side has only {least(1.0 * result.n_clusters.min(axis=-1)):.0f} clusters within "
            f"the bandwidth. With fewer than {FEW_CLUSTERS}, clustered inference is unreliable."
        ),
        Code.FEW_DOF: lambda: (
            f"The covariance has only {least(result.dof):.1f} degrees of freedom: a few rows or "
            "clusters decide it, and coverage may be far from its level."
        ),
    }


def diagnose_honest(result: Any, covariates: Sequence[str]) -> list[Concern]:
    """Return the concerns for a `HonestEstimate`, which no first stage can mislead."""
    return diagnose(result._replace(jumps=None), 0, covariates, selected=False)


def beyond_data(window: Pair, support: Pair | None) -> list[Concern]:
    """Return the concern of a window that passes the data, if it is due."""
    if support is None or (inside := within(window, support)) == window:
        return []
    low, high = inside if inside[0] < inside[1] else support
    message = (
        f"The window from {window[0]:.6g} to {window[1]:.6g} passes the data, which run from "
        f"{support[0]:.6g} to {support[1]:.6g} around the cutoff. Nothing is claimed beyond them. "
        f"Give window=({rounded(low, 3, up=True)}, {rounded(high, 3, up=False)})."
    )
    return [Concern(Code.WINDOW_BEYOND_DATA, message)]


def raised_b(settings: Settings, b: Array) -> list[Concern]:
    """Return the concern of a given b that fixed effects could not keep, if it is due."""
    if settings.b is None or tuple(b) == settings.b:
        return []
    return [Concern(Code.WIDENED_BANDWIDTH, "Fixed effects need b ≥ h, so b was widened to h.")]


def moved_by_zero_weights(h: np.ndarray, without: np.ndarray, prefix: str = "") -> list[Concern]:
    """Return the concern that rows of weight zero move the selected h, if they do."""
    side = int(np.argmax(np.nan_to_num(change := np.abs(np.log(h / without)))))
    if not change[side] > _MOVED:
        return []
    message = (
        f"{prefix}Rows of weight zero count in bandwidth selection, as in rdrobust: h is "
        f"{h[side]:.3g} with them and {without[side]:.3g} without. If they are padding, or outside "
        "the sample, drop them or mark them with NaN."
    )
    return [Concern(Code.ZERO_WEIGHTS, message)]


def mass_points(dataset: Dataset, settings: Settings) -> list[Concern]:
    """Return the concern of `masspoints="check"`, if it is due."""
    if settings.masspoints != "check":
        return []
    repeated = max(1 - len(np.unique(side)) / len(side) for side in dataset.sides())
    if repeated < MASS_POINT_SHARE:
        return []
    message = (
        f"{dataset.labels.x} has mass points: {repeated:.0%} of one side's rows repeat a value."
    )
    if settings.h is None:
        message += ' masspoints="adjust" allows for them in the bandwidth.'
    return [Concern(Code.MASS_POINTS, message)]

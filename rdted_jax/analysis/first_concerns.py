"""The concerns that a fit's own numbers raise, worded once for single fits and for batches."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rdted_jax.core.bandwidth.pilot import MASS_POINT_SHARE, MIN_ROWS
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import Concern
from rdted_jax.inputs.settings import Settings
from rdted_jax.inputs.types import Pair
from rdted_jax.names import collapsed
from rdted_jax.results.band import within

WEAK_F = 10.0
FEW_CLUSTERS = 10
FEW_DOF = 10.0
# Beyond one covariate for this many rows within h, a 95% interval covers about 90% or less.
ROWS_PER_COVARIATE = 15


def first_stage_f(jumps: Any) -> Any:
    """Return the squared robust t-statistic of the jump in treatment."""
    with np.errstate(divide="ignore"):
        return jumps.estimate_bc[..., 1] ** 2 / jumps.cov[..., 1, 1]


def diagnose(result: Any, n: Any, covariates: Sequence[str], selected: bool) -> list[Concern]:
    """Return the concerns for an `Estimate` of NumPy arrays, with or without a leading axis."""
    ok = np.asarray(result.status == 0)
    concerns = []

    def note(code: str, affected: Any, message: Callable[[], str]) -> None:
        if count := np.count_nonzero(affected & ok):
            prefix = f"In {count} of {ok.size} fits: " if np.ndim(ok) else ""
            concerns.append(Concern(code, prefix + message()))

    def least(values: Any) -> float:
        return float(np.where(ok, values, np.inf).min())

    if selected:
        note(
            "few_rows",
            n < MIN_ROWS,
            lambda: (
                f"With fewer than {MIN_ROWS} rows no bandwidth is selected: h and b span all "
                "the data. Give h to narrow them."
            ),
        )
        note(
            "widened_bandwidth",
            result.widened,
            lambda: (
                "The selected bandwidth held too few values of x to fit, and was widened to the "
                "least that does. The honest result needs no such rescue; or give h."
            ),
        )
    if covariates:
        dropped = ~result.covariates_used & np.expand_dims(ok, -1)
        anywhere = dropped.reshape(-1, len(covariates)).any(axis=0)
        names = [name for name, gone in zip(covariates, anywhere, strict=True) if gone]
        note(
            "collinear_covariates",
            dropped.any(axis=-1),
            lambda: (
                f"Dropped covariates that are collinear within h: {collapsed(names)}. Leaving "
                "them out gives the same estimate."
            ),
        )
        used, rows = result.covariates_used.sum(axis=-1), result.n_effective.sum(axis=-1)
        note(
            "many_covariates",
            (used > 2) & (used * ROWS_PER_COVARIATE > rows),
            lambda: (
                f"The covariates use up {-least(-used / np.maximum(rows, 1)):.0%} of the rows "
                "within h, so the intervals are too short. Absorb indicators with fixed_effects "
                "(--fixed-effects), or use fewer covariates."
            ),
        )
    if result.jumps is not None:
        strength = first_stage_f(result.jumps)
        note(
            "weak_first_stage",
            strength < WEAK_F,
            lambda: (
                f"The first stage is weak (F = {least(strength):.3g}, below {WEAK_F:g}), so "
                "whatever divides by it may mislead. Use the Anderson-Rubin or the honest sets."
            ),
        )
    if result.n_clusters is not None:
        fewest = result.n_clusters.min(axis=-1)
        note(
            "few_clusters",
            fewest < FEW_CLUSTERS,
            lambda: (
                f"One side has only {least(1.0 * fewest):.0f} clusters within the bandwidth. "
                f"With fewer than {FEW_CLUSTERS}, cluster-robust inference is unreliable. A wider "
                "h may take in more; small_sample with cr2 allows for the noise."
            ),
        )
    if result.dof is not None:
        note(
            "few_dof",
            result.dof < FEW_DOF,
            lambda: (
                f"The covariance has only {least(result.dof):.1f} degrees of freedom: a few "
                "rows or clusters decide it, and coverage may be far from its level. A wider h "
                "gives more; small_sample allows for the noise."
            ),
        )
    return concerns


def diagnose_honest(result: Any, covariates: Sequence[str]) -> list[Concern]:
    """Return the concerns for a `HonestEstimate`, which no first stage can mislead."""
    return diagnose(result._replace(jumps=None), 0, covariates, selected=False)


def beyond_data(window: Pair, support: Pair | None) -> list[Concern]:
    """Return the concern of a window that passes the data, if it is due."""
    if support is None or within(window, support) == window:
        return []
    message = (
        f"The window from {window[0]:.6g} to {window[1]:.6g} passes the data, which run from "
        f"{support[0]:.6g} to {support[1]:.6g} around the cutoff. Nothing is claimed beyond them. "
        "Give a window within that range."
    )
    return [Concern("window_beyond_data", message)]


def raised_b(settings: Settings, b: np.ndarray) -> list[Concern]:
    """Return the concern of a given b that fixed effects could not keep, if it is due."""
    if settings.b is None or tuple(b) == settings.b:
        return []
    return [Concern("widened_bandwidth", "Fixed effects need b ≥ h, so b was widened to h.")]


def mass_points(dataset: Dataset, settings: Settings) -> list[Concern]:
    """Return the concern of `masspoints="check"`, if it is due."""
    if settings.masspoints != "check":
        return []
    repeated = max(1 - len(np.unique(side)) / len(side) for side in dataset.sides())
    if repeated < MASS_POINT_SHARE:
        return []
    message = (
        f"{dataset.labels.x} has mass points: {repeated:.0%} of one side's rows repeat a value. "
        'masspoints="adjust" allows for them in the bandwidth.'
    )
    return [Concern("mass_points", message)]

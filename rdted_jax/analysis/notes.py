"""Warnings about a fit that succeeded, worded once for single fits and for batches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rdted_jax.core.bandwidth.pilot import MASS_POINT_SHARE, MIN_ROWS
from rdted_jax.engine.dataset import Dataset
from rdted_jax.inputs.settings import Settings

WEAK_F = 10.0
FEW_CLUSTERS = 10
FEW_DOF = 10.0


def first_stage_f(jumps: Any) -> Any:
    """Return the squared robust t-statistic of the jump in treatment."""
    with np.errstate(divide="ignore"):
        return jumps.estimate_bc[..., 1] ** 2 / jumps.cov[..., 1, 1]


def diagnose(result: Any, n: Any, covariates: Sequence[str], selected: bool) -> list[str]:
    """Return the warnings for an `Estimate` of NumPy arrays, with or without a leading axis."""
    ok = np.asarray(result.status == 0)
    notes = []

    def note(affected: Any, message: str) -> None:
        count = np.count_nonzero(affected & ok)
        if count:
            notes.append(f"In {count} of {ok.size} fits: {message}" if np.ndim(ok) else message)

    def least(values: Any) -> float:
        return float(np.where(ok, values, np.inf).min())

    if selected:
        note(
            n < MIN_ROWS,
            f"With fewer than {MIN_ROWS} rows no bandwidth is selected: h and b span all the data.",
        )
    if covariates:
        dropped = ~result.covariates_used & np.expand_dims(ok, -1)
        anywhere = dropped.reshape(-1, len(covariates)).any(axis=0)
        names = ", ".join(name for name, gone in zip(covariates, anywhere, strict=True) if gone)
        note(dropped.any(axis=-1), f"Dropped covariates that are collinear within h: {names}.")
    if result.jumps is not None:
        strength = first_stage_f(result.jumps)
        note(
            strength < WEAK_F,
            f"The first stage is weak (F = {least(strength):.3g}, below {WEAK_F:g}), so the region "
            "and the band may mislead. Use the Anderson-Rubin region.",
        )
    if result.n_clusters is not None:
        fewest = result.n_clusters.min(axis=-1)
        note(
            fewest < FEW_CLUSTERS,
            f"One side has only {least(1.0 * fewest):.0f} clusters within the bandwidth. With "
            f"fewer than {FEW_CLUSTERS}, cluster-robust inference is unreliable.",
        )
    if result.dof is not None:
        note(
            result.dof < FEW_DOF,
            f"The covariance has only {least(result.dof):.1f} degrees of freedom: a few rows or "
            "clusters decide it, and coverage may be far from its level.",
        )
    return notes


def diagnose_honest(result: Any, covariates: Sequence[str]) -> list[str]:
    """Return the warnings for a `HonestEstimate`, which no first stage can mislead."""
    return diagnose(result._replace(jumps=None), 0, covariates, selected=False)


def mass_points(dataset: Dataset, settings: Settings) -> list[str]:
    """Return the warning of `masspoints="check"`, if it is due."""
    if settings.masspoints != "check":
        return []
    repeated = max(1 - len(np.unique(side)) / len(side) for side in dataset.sides())
    if repeated < MASS_POINT_SHARE:
        return []
    return [
        f"{dataset.labels.x} has mass points: {repeated:.0%} of one side's rows repeat a value."
    ]

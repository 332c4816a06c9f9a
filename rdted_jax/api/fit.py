"""One checked fit."""

from __future__ import annotations

from typing import Any

from rdted_jax import defaults
from rdted_jax.analysis.effect.advice import announced, fit_quietly
from rdted_jax.api.fitted import Fit
from rdted_jax.engine.dataset import Dataset, checked_dataset
from rdted_jax.errors import warn_of
from rdted_jax.inputs.one_dataset import Given
from rdted_jax.inputs.settings import Settings, check_settings
from rdted_jax.inputs.types import Bandwidth, Column, Columns, Cutoff, Frame, Window
from rdted_jax.options import (
    AtCutoff,
    Backend,
    Kernel,
    Linearization,
    Masspoints,
    Selector,
    Treated,
    Vce,
    check_backend,
)
from rdted_jax.signatures import public


@public
def fit(
    y: Column,
    x: Column,
    cutoff: Cutoff | Column = 0.0,
    *,
    data: Frame | None = None,
    treatment: Column | None = None,
    covariates: Columns | None = None,
    cluster: Columns | None = None,
    whole_clusters: bool = defaults.WHOLE_CLUSTERS,
    weights: Column | None = None,
    fixed_effects: Columns | None = None,
    treated: Treated = defaults.TREATED,
    at_cutoff: AtCutoff = defaults.AT_CUTOFF,
    p: int = defaults.P,
    q: int | None = None,
    kernel: Kernel = defaults.KERNEL,
    h: Bandwidth | None = None,
    b: Bandwidth | None = None,
    bwselect: Selector = defaults.BWSELECT,
    window: Window | None = None,
    vce: Vce | None = None,
    neighbors: int = defaults.NEIGHBORS,
    masspoints: Masspoints = defaults.MASSPOINTS,
    small_sample: bool = defaults.SMALL_SAMPLE,
    linearization: Linearization = defaults.LINEARIZATION,
    alpha: float = defaults.ALPHA,
    backend: Backend = defaults.BACKEND,
) -> Fit:
    """Estimate the RD effect and its derivative (TED), with their joint robust covariance.

    Raises:
        InputError: An argument cannot be used as given.
        EstimationError: The data cannot support the estimate.

    Example:
        >>> import rdted_jax as rd
        >>> result = rd.fit("y", "x", data=rd.draw("dgp2", n=2000))
        >>> result.test(ted=0).pvalue < 0.05
        True
    """
    return fit_checked(*check_inputs(**locals()))


def check_inputs(
    backend: str = defaults.BACKEND, points: int = 0, **arguments: Any
) -> tuple[Dataset, Settings]:
    """Check the arguments of `fit`, which the other entry points for one dataset share."""
    given = Given(**{name: arguments.pop(name) for name in Given._fields if name in arguments})
    settings = check_settings(clustered=given.cluster is not None, **arguments)
    return checked_dataset(given, settings, check_backend(backend), points), settings


def fit_checked(dataset: Dataset, settings: Settings) -> Fit:
    """Fit what `check_inputs` returned."""
    result = fit_quietly(Fit, dataset, settings)
    warn_of(announced(result))
    return result

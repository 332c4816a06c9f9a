"""One checked fit."""

from __future__ import annotations

from rdted_jax import defaults
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import warn_of
from rdted_jax.estimation.advice import announced, fit_quietly
from rdted_jax.estimation.arguments import check_inputs
from rdted_jax.fits.result import Fit
from rdted_jax.inputs.settings import Settings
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


def fit_checked(dataset: Dataset, settings: Settings) -> Fit:
    """Fit what `check_inputs` returned."""
    result = Fit.of(fit_quietly(dataset, settings))
    warn_of(announced(result))
    return result

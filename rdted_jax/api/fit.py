"""One checked fit."""

from __future__ import annotations

from typing import Any

from rdted_jax.analysis.advice import announced, fit_quietly
from rdted_jax.api.fitted import Fit
from rdted_jax.engine.dataset import Dataset, sort_dataset
from rdted_jax.errors import warn_of
from rdted_jax.inputs.one_dataset import Given, check_columns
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


def fit(
    y: Column,
    x: Column,
    cutoff: Cutoff | Column = 0.0,
    *,
    data: Frame | None = None,
    treatment: Column | None = None,
    covariates: Columns | None = None,
    cluster: Column | None = None,
    weights: Column | None = None,
    fixed_effects: Columns | None = None,
    treated: Treated = "above",
    at_cutoff: AtCutoff = "treated",
    p: int = 1,
    q: int | None = None,
    kernel: Kernel = "triangular",
    h: Bandwidth | None = None,
    b: Bandwidth | None = None,
    bwselect: Selector = "mserd",
    window: Window | None = None,
    vce: Vce | None = None,
    neighbors: int = 3,
    masspoints: Masspoints = "adjust",
    small_sample: bool = False,
    linearization: Linearization = "paper",
    alpha: float = 0.05,
    backend: Backend = "auto",
) -> Fit:
    """Estimate the RD effect and its derivative (TED), with their joint robust covariance.

    Args:
        y: The outcome: an array, or a column name in `data`, as are the other columns.
        x: The running variable. Dates are measured in days and periods in periods.
        cutoff: A number, a date or a period. A column gives each row its own, and the pooled fit.
        data: A pandas or polars frame. Rows with a missing value are dropped and counted.
        treatment: The treatment actually taken, which makes the design fuzzy.
        covariates: Names, a frame or a matrix. Text and categorical columns become indicators.
        cluster: Cluster ids, numbers or strings.
        weights: Non-negative weights that multiply the kernel.
        fixed_effects: One or more columns of labels, whose effects are absorbed.
        treated: Which side is treated.
        at_cutoff: Whether a row exactly at the cutoff is "treated" or a "control".
        p: The order of the local polynomial.
        q: The order of the fit that estimates its bias; p + 1 by default.
        kernel: How rows are weighted by their distance from the cutoff.
        h: The bandwidth, a number or (left, right). By default `bwselect` chooses it.
        b: The bandwidth of the bias fit. With `h` alone it equals `h`.
        bwselect: One of rdrobust's ten selectors, or the paper's five.
        window: δ or (low, high) from the cutoff, on which the band holds; ±h by default.
        vce: The variance estimator: "nn" by default, or "cr1" with clusters.
        neighbors: The least number of neighbours behind an nn residual.
        masspoints: "adjust" bandwidth selection for repeated x, only "check" for it, or "off".
        small_sample: Use a reference distribution that allows for noise in the covariance.
        linearization: The delta method of a fuzzy TED: the "paper"'s leading terms, or "full".
        alpha: One minus the confidence level.
        backend: "numpy" answers at once, "jax" compiles first, and "auto" compiles when that pays.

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


def check_inputs(backend: str = "auto", **arguments: Any) -> tuple[Dataset, Settings]:
    """Check the arguments of `fit`, which the other entry points for one dataset share."""
    given = Given(**{name: arguments.pop(name) for name in Given._fields if name in arguments})
    settings = check_settings(clustered=given.cluster is not None, **arguments)
    backend, direction = check_backend(backend), settings.direction
    return sort_dataset(check_columns(given, settings.rule), direction, backend), settings


def fit_checked(dataset: Dataset, settings: Settings) -> Fit:
    """Fit what `check_inputs` returned."""
    result = fit_quietly(Fit, dataset, settings)
    warn_of(announced(result))
    return result

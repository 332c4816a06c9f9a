"""One checked fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from rdted_jax.analysis.dataset import Dataset, read_dataset
from rdted_jax.analysis.notes import diagnose, warn
from rdted_jax.analysis.result import Fit, wrap_estimate
from rdted_jax.analysis.settings import Settings, check_settings
from rdted_jax.core.pilot import MASS_POINT_SHARE
from rdted_jax.core.status import Status
from rdted_jax.engine import tasks
from rdted_jax.errors import EstimationError
from rdted_jax.options import (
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
    y: Any,
    x: Any,
    cutoff: Any = 0.0,
    *,
    data: Any = None,
    treatment: Any = None,
    covariates: Any = None,
    cluster: Any = None,
    weights: Any = None,
    treated: Treated = "above",
    p: int = 1,
    q: int | None = None,
    kernel: Kernel = "triangular",
    h: Any = None,
    b: Any = None,
    bwselect: Selector = "mserd",
    window: Any = None,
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
        x: The running variable. Dates are measured in days from the cutoff.
        cutoff: A number, or a date if `x` holds dates.
        data: A pandas or polars frame. Rows with a missing value are dropped and counted.
        treatment: The treatment actually taken, which makes the design fuzzy.
        covariates: Names, a frame or a matrix. Text and categorical columns become indicators.
        cluster: Cluster ids, numbers or strings.
        weights: Non-negative weights that multiply the kernel.
        treated: Which side is treated. A row at the cutoff always is.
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
    checked = check_inputs(
        y, x, cutoff, data=data, treatment=treatment, covariates=covariates, cluster=cluster,
        weights=weights, treated=treated, p=p, q=q, kernel=kernel, h=h, b=b, bwselect=bwselect,
        window=window, vce=vce, neighbors=neighbors, masspoints=masspoints,
        small_sample=small_sample, linearization=linearization, alpha=alpha, backend=backend,
    )  # fmt: skip
    return fit_dataset(*checked)


def check_inputs(y: Any, x: Any, cutoff: Any, **arguments: Any) -> tuple[Dataset, Settings]:
    """Check the arguments of `fit`, which the other entry points for one dataset share."""
    data, covariates = arguments.pop("data", None), arguments.pop("covariates", None)
    columns = {name: arguments.pop(name, None) for name in ("treatment", "weights", "cluster")}
    backend = check_backend(arguments.pop("backend", "auto"))
    settings = check_settings(clustered=columns["cluster"] is not None, **arguments)
    dataset = read_dataset(y, x, cutoff, data, settings.direction, covariates, **columns)
    return replace(dataset, backend=backend), settings


def fit_dataset(dataset: Dataset, settings: Settings) -> Fit:
    """Fit checked data, raising on failure and warning where the result needs care."""
    selector, spec = settings.selector, dataset.spec(settings)
    run = dataset.runner(("fit", selector), spec)
    result = run(tasks.fit_one, dataset.data, settings.knobs(), selector=selector, spec=spec)
    if result.status:
        raise failure(Status(int(result.status)), dataset, settings, result.h, result.b)
    notes = [
        *dataset.notes,
        *_mass_points(dataset, settings),
        *diagnose(result, dataset.n, dataset.labels.covariates, settings.h is None),
    ]
    for note in notes:
        warn(note)
    return wrap_estimate(
        result,
        settings,
        dataset.cutoff,
        dataset.labels,
        dataset.n,
        dataset.n_dropped,
        notes,
        dataset,
    )


def failure(
    status: Status, dataset: Dataset, settings: Settings, h: np.ndarray, b: np.ndarray
) -> EstimationError:
    """Return the error for a failed fit, with the counts that explain a lack of values."""
    message = status.message
    if status in (Status.TOO_FEW_VALUES, Status.SELECTION_TOO_FEW_VALUES):
        values = [np.unique(side) for side in _sides(dataset)]
        message += f" Distinct values of {dataset.labels.x} (left, right): "
        message += f"({len(values[0])}, {len(values[1])}) in all"
        for name, pair in (("h", h), ("b", b)) if status == Status.TOO_FEW_VALUES else ():
            within = np.less_equal if settings.kernel == "uniform" else np.less
            left, right = (within(side, end).sum() for side, end in zip(values, pair, strict=True))
            message += f", ({left}, {right}) within {name} = ({pair[0]:g}, {pair[1]:g})"
        message += "."
    return EstimationError(message)


def _sides(dataset: Dataset) -> list[np.ndarray]:
    """The distances of each side's rows of positive weight."""
    used = dataset.weights() > 0
    return [np.abs(dataset.data.x[used & side]) for side in (~dataset.right, dataset.right)]


def _mass_points(dataset: Dataset, settings: Settings) -> list[str]:
    if settings.masspoints != "check":
        return []
    repeated = max(1 - len(np.unique(side)) / len(side) for side in _sides(dataset))
    if repeated < MASS_POINT_SHARE:
        return []
    return [
        f"{dataset.labels.x} has mass points: {repeated:.0%} of one side's rows repeat a value."
    ]

"""Turning a failed fit's status into an error with the true cause, and advice that can work."""

from collections.abc import Callable, Iterator

import numpy as np

from rdted_jax.core import status as statuses
from rdted_jax.core.arrays import Array
from rdted_jax.core.sample.kernels import KERNELS
from rdted_jax.core.smoothness.estimator import HonestEstimate
from rdted_jax.core.status import Status, with_remedies
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import EstimationError
from rdted_jax.inputs.settings import Settings
from rdted_jax.inputs.single_values import LARGEST
from rdted_jax.numerals import number, rounded

Works = Callable[[float], bool]  # whether the fit succeeds if this h is given

_HONEST = "rd.honest (rdted honest)"
# A y that never varies within a value of x leaves nn residuals of zero, and any of these.
_FROM_NO_NOISE = (
    Status.SELECTION_TOO_FEW_VALUES,
    Status.SELECTION_ILL_CONDITIONED,
    Status.SELECTION_NO_VARIANCE,
    Status.TOO_FEW_VALUES,
    Status.SINGULAR_COVARIANCE,
    Status.LOW_PRECISION,
)
_MOST_DOUBLINGS = 8


def wider_bandwidths(dataset: Dataset, h: np.ndarray) -> Iterator[float]:
    """Give round values of h to try: doubling from `h`, and last one that takes in all rows."""
    reach = 1.001 * min(np.abs(dataset.support).max(), 1e300)
    start = np.max(h) if np.isfinite(h).all() else reach / 16
    if np.min(h) > reach:
        return
    for value in start * 2.0 ** np.arange(1, _MOST_DOUBLINGS):
        if (round_value := float(rounded(value, 2, up=True))) < reach:
            yield round_value
    yield float(rounded(reach, 2, up=True))


def failure(
    status: Status,
    dataset: Dataset,
    settings: Settings,
    h: Array,
    b: Array,
    works: Works | None = None,
) -> EstimationError:
    """Return the error for a fit that failed at `h` and `b`. With `works`, it names an h."""
    if cause := _extreme_units(dataset):
        return EstimationError(cause)
    if status in _FROM_NO_NOISE and settings.vce == "nn" and _holds_cell_means(dataset, settings):
        y, x = dataset.labels.y, dataset.labels.x
        return EstimationError(
            f"{y} does not vary within values of {x}, as if each row held its cell's mean, so its "
            f"noise cannot be measured. Use each row's own {y}, or keep one row per value of {x} "
            "with its count as the weight."
        )
    if status not in (Status.TOO_FEW_VALUES, Status.SELECTION_TOO_FEW_VALUES):
        return EstimationError(_with_usable(status, dataset, settings, h, works))
    values = [np.unique(side) for side in dataset.sides()]
    cause = (
        f"{status.cause} Distinct values of {dataset.labels.x} (left, right): "
        f"({len(values[0])}, {len(values[1])}) in all"
    )
    for name, pair in (("h", h), ("b", b)) if status == Status.TOO_FEW_VALUES else ():
        covers = KERNELS[settings.kernel].covers
        left, right = (covers(side, end).sum() for side, end in zip(values, pair, strict=True))
        cause += f", ({left}, {right}) within {name} = ({pair[0]:g}, {pair[1]:g})"
    return EstimationError(with_remedies(f"{cause}.", _for_few_values(values, settings)))


def honest_failure(
    result: HonestEstimate, dataset: Dataset, settings: Settings, works: Works
) -> EstimationError:
    """Return the error for a failed honest fit."""
    if cause := _extreme_units(dataset):
        return EstimationError(cause)
    status = Status(int(result.status))
    if status not in (Status.TOO_FEW_ROWS, Status.NO_BOUND):
        return EstimationError(_with_usable(status, dataset, settings, result.h, works))
    sides = dataset.sides()
    values, rows = [len(np.unique(side)) for side in sides], [len(side) for side in sides]
    message = (
        f"{status.message} Here p = {settings.p}, and {dataset.labels.x} has {tuple(values)} "
        f"distinct values (left, right) in {tuple(rows)} rows."
    )
    if status == Status.TOO_FEW_ROWS and min(values) > settings.p and min(rows) >= settings.p + 4:
        message += " Widen h, or leave it to be chosen."
    elif settings.p > 1 and min(values) >= 2 and min(rows) >= 5:
        message += f" With p = 1{' and a given bound' * (min(values) == 2)} they are enough."
    return EstimationError(message)


def _extreme_units(dataset: Dataset) -> str:
    distance = np.hstack(dataset.sides())
    usual = np.median(distance[distance > 0]) if distance.any() else 1
    if 1 / LARGEST < usual < LARGEST:
        return ""
    return (
        f"The values of {dataset.labels.x} are too {'large' if usual > 1 else 'small'} to compute "
        "the variance of a slope with. Give it other units."
    )


def _with_usable(
    status: Status, dataset: Dataset, settings: Settings, h: Array, works: Works | None
) -> str:
    remedies, of_h = list(status.remedies), (statuses.GIVE_H, statuses.WIDEN)
    useless = {statuses.FLOAT64, *[statuses.LOWER_P] * (settings.p == 1)}
    if works is not None and (status == Status.ABSORBED or {*of_h} & {*remedies}):
        useless |= {*of_h}
        working = filter(works, wider_bandwidths(dataset, np.asarray(h)))
        if value := next(working, None):
            if status == Status.ABSORBED:
                # The first h may barely tell them apart. Leaving them out would bias the estimate.
                cause, value = status.cause.split(". ")[0], next(working, value)
                return f"Within this h, t{cause[1:]}. A wider window can: give h={number(value)}."
            remedies.insert(0, f"give h={number(value)}")
    return with_remedies(status.cause, [one for one in remedies if one not in useless])


def _for_few_values(values: list[np.ndarray], settings: Settings) -> list[str]:
    fewest = min(map(len, values))
    if fewest < 2:
        return ["with one value on a side there is no slope to fit: compare the two sides' means"]
    if fewest == 2:
        return [
            f"two values on a side leave no way to estimate the bias: use {_HONEST} with p = 1 and "
            "a bound of your own"
        ]
    order = settings.q if fewest > settings.q else 2
    names = "h" if settings.b is None else "h and b"
    advice = f"give {names} above {max(side[order] for side in values):g}"
    if order < settings.q:
        advice += ", with p = 1 and q = 2"
    return [advice, f"use {_HONEST}{' with p = 1' * (fewest == 3)}, which works on few values"]


def _holds_cell_means(dataset: Dataset, settings: Settings) -> bool:
    used = dataset.weights() > 0
    z, y = dataset.data.x[used], dataset.data.y[used]
    tied = z[1:] == z[:-1]
    crowded = tied.mean() >= settings.neighbors / (settings.neighbors + 1) / 1.5
    return bool(
        crowded and np.ptp(y) > 0 and np.all(np.abs(np.diff(y))[tied] <= 1e-13 * np.abs(y).max())
    )

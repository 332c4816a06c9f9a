"""Turning a failed fit's status into an error that explains it."""

import numpy as np

from rdted_jax.core.smoothness.estimator import HonestEstimate
from rdted_jax.core.status import Status
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import EstimationError
from rdted_jax.inputs.settings import Settings

_HONEST_VALUES = 4  # on each side, for the default p and the rule for the bound


def failure(
    status: Status, dataset: Dataset, settings: Settings, h: np.ndarray, b: np.ndarray
) -> EstimationError:
    """Return the error for a failed fit, with the counts that explain a lack of values."""
    message = status.message
    if status in (Status.TOO_FEW_VALUES, Status.SELECTION_TOO_FEW_VALUES):
        values = [np.unique(side) for side in dataset.sides()]
        message += f" Distinct values of {dataset.labels.x} (left, right): "
        message += f"({len(values[0])}, {len(values[1])}) in all"
        for name, pair in (("h", h), ("b", b)) if status == Status.TOO_FEW_VALUES else ():
            within = np.less_equal if settings.kernel == "uniform" else np.less
            left, right = (within(side, end).sum() for side, end in zip(values, pair, strict=True))
            message += f", ({left}, {right}) within {name} = ({pair[0]:g}, {pair[1]:g})"
        message += "."
        if status == Status.SELECTION_TOO_FEW_VALUES and min(map(len, values)) >= _HONEST_VALUES:
            message += " Honest inference works on so few values: rd.honest, or rdted honest."
    return EstimationError(message)


def honest_failure(result: HonestEstimate, dataset: Dataset, settings: Settings) -> EstimationError:
    """Return the error for a failed honest fit, with a remedy that these data allow."""
    status = Status(int(result.status))
    if status not in (Status.TOO_FEW_ROWS, Status.NO_BOUND):
        return EstimationError(status.message)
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

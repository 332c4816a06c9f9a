"""Turning a failed fit's status into an error that explains it."""

import numpy as np

from rdted_jax.core.status import Status
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import EstimationError
from rdted_jax.inputs.settings import Settings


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
    return EstimationError(message)

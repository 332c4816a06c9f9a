"""What a fit works out from its data on first use, or brings along from a saved file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rdted_jax.core.smoothness.estimator import HonestEstimate
from rdted_jax.errors import Concern
from rdted_jax.estimation.inference import LinearityTest
from rdted_jax.estimation.ranges import Interval
from rdted_jax.inputs.settings import Settings
from rdted_jax.inputs.types import Pair

HonestParts = tuple[HonestEstimate, tuple[Concern, ...]]


@dataclass(eq=False)
class FitCache:
    """None is not yet known. Text in place of a result says why there is none."""

    concerns: dict[str, tuple[Concern, ...]] = field(default_factory=dict)  # by check
    linearity: LinearityTest | str | None = None
    density: Any = None  # a `DensityTest`
    balance: Any = None  # the `Refits` of the covariates
    distinct: np.ndarray | None = None
    whole_errors: np.ndarray | None = None  # the standard errors with whole clusters
    # By settings without a window, and bound.
    honest: dict[tuple[Settings, float | None], HonestParts | str] = field(default_factory=dict)
    # From a saved file: y's range, the shares of rows in its stretches, and its window's concern.
    outcome_range: Pair | None = None
    intervals: list[Interval] = field(default_factory=list)
    windows: dict[Pair, tuple[Concern, ...]] = field(default_factory=dict)

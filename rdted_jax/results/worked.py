"""What a fit works out from its data on first use, or brings along from a saved file."""

from dataclasses import dataclass, field

import numpy as np

from rdted_jax.errors import Concern
from rdted_jax.inputs.settings import Settings
from rdted_jax.inputs.types import Pair
from rdted_jax.results.band import Interval
from rdted_jax.results.honest import HonestRecord
from rdted_jax.results.inference import LinearityTest
from rdted_jax.results.validity import DensityRecord, RefitsRecord


@dataclass(eq=False)
class Worked:
    """None is not yet known. Text in place of a result says why there is none."""

    concerns: dict[str, tuple[Concern, ...]] = field(default_factory=dict)  # by check
    linearity: LinearityTest | str | None = None
    density: DensityRecord | str | None = None
    balance: RefitsRecord | None = None  # of the covariates
    distinct: np.ndarray | None = None
    # By settings without a window, and bound.
    honest: dict[tuple[Settings, float | None], HonestRecord | str] = field(default_factory=dict)
    # From a saved file: the shares of rows in its stretches, and its concern about its window.
    intervals: list[Interval] = field(default_factory=list)
    windows: dict[Pair, tuple[Concern, ...]] = field(default_factory=dict)

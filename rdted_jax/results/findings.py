"""All that a summary, a JSON file, a figure or a report says of a fit, already worked out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.results.band import BandRecord
from rdted_jax.results.fit import FirstStage, FitRecord, LinearityTest
from rdted_jax.results.inference import WaldTest
from rdted_jax.results.region import AndersonRubinRecord, RegionRecord


@dataclass(frozen=True)
class Findings:
    """A fit and what follows from its own numbers."""

    fit: FitRecord
    table: pd.DataFrame
    tests: dict[str, WaldTest]  # of "joint", "effect" and "ted" being zero
    first_stage: FirstStage | None
    region: RegionRecord
    anderson_rubin: AndersonRubinRecord | None
    band: BandRecord


@dataclass(frozen=True)
class Checks:
    """What took further passes over the data. Text in place of a result says why there is none."""

    linearity: LinearityTest | str


class SideView(NamedTuple):
    """One side of the data panel, with x measured from the cutoff."""

    means: np.ndarray  # (x or y, bin)
    curve: np.ndarray  # (x or y, point): the local fit


class Panels(NamedTuple):
    """What the figure of a fit shows. Without data, `sides` is None."""

    findings: Findings
    sides: list[SideView] | None

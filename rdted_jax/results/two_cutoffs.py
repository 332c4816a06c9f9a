"""The record of a check against a second cutoff."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rdted_jax.results.band import BandRecord
from rdted_jax.results.inference import Inference


@dataclass(frozen=True, eq=False)
class TwoCutoffsRecord:
    """The first group's effect between the cutoffs, under two assumptions other than linearity.

    `x` is measured from the first group's cutoff. Estimates are conventional, and the bands around
    them are bias-corrected, robust and uniform over `x`.
    """

    x: np.ndarray
    curve: Inference  # under parallel trends; arrays over x, with pointwise intervals
    curve_band: tuple[np.ndarray, np.ndarray]
    bounds: tuple[np.ndarray, np.ndarray]  # under monotonicity and dominance
    bounds_band: tuple[np.ndarray, np.ndarray]
    crossed: np.ndarray  # where the estimated bounds cross
    refuted: bool  # whether they cross by more than noise explains
    band: BandRecord = field(repr=False)  # the first group's own, under local linearity

    def tidy(self) -> pd.DataFrame:
        """Return a row per point."""
        columns = {"x": self.x} | {f"curve_{k}": v for k, v in vars(self.curve).items()}
        for name in ("curve_band", "bounds", "bounds_band"):
            columns[f"{name}_lower"], columns[f"{name}_upper"] = getattr(self, name)
        return pd.DataFrame(columns | {"bounds_crossed": self.crossed})

"""The record of average effects away from the cutoff."""

from typing import NamedTuple

import pandas as pd

from rdted_jax.inputs.types import Pair
from rdted_jax.results.assumptions import Wording
from rdted_jax.results.inference import Inference
from rdted_jax.results.places import Scale
from rdted_jax.results.verdict import Verdict


class ExtrapolationRecord(NamedTuple):
    """All that its outputs say. In a sharp design the one quantity is named ""."""

    # A row per quantity, assumption and stretch. Beside the public columns: `stretch`, its place,
    # and `reason`, why the row is withheld.
    rows: pd.DataFrame
    tests: pd.DataFrame
    edges: list[Pair]  # of each stretch, from the cutoff
    share: float  # of all rows, in some stretch
    at_cutoff: dict[str, Inference]  # by quantity
    bounded: dict[str, bool]  # whether those intervals stand
    wording: dict[str, Wording]  # of the assumptions that were run, filled in
    untried: list[str]  # what further arguments would add
    verdict: Verdict
    scale: Scale
    alpha: float
    outcome_range: Pair | None

    def standing(self) -> pd.DataFrame:
        """Return the rows that make a claim."""
        return self.rows[self.rows.lower.notna() & (self.rows.withheld == "")]

    def union(self) -> pd.DataFrame:
        """Return, for each quantity and stretch, the least interval around all that stand."""
        return (
            self.standing()
            .groupby(["of", "stretch"], sort=False)
            .agg(
                low=("low", "first"),
                high=("high", "first"),
                lower=("lower", "min"),
                upper=("upper", "max"),
                assumptions=("assumption", ", ".join),
            )
            .reset_index()
        )

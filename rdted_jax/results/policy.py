"""The record of a moved cutoff."""

from dataclasses import dataclass

import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.inputs.types import CutoffLabel
from rdted_jax.results.inference import Inference
from rdted_jax.results.verdict import Judged


@dataclass(frozen=True)
class CutoffChangeRecord(Judged):
    """The rows between the old and the new cutoff, and the consequences of moving them."""

    _CLAIM = Claim.BAND

    cutoff: CutoffLabel
    expands: bool  # whether they gain eligibility
    rows: pd.Index
    share: float  # weighted
    mean_distance: float  # their mean x - old cutoff
    average_effect: Inference  # of treatment on them; on the compliers among them if fuzzy
    population_change: Inference  # in the mean outcome of the whole sample

    def tidy(self) -> pd.DataFrame:
        """Return both estimates with their robust intervals."""
        terms = pd.Index(["average_effect", "population_change"], name="term")
        table = pd.DataFrame([vars(getattr(self, term)) for term in terms], terms)
        codes = dict.fromkeys(one.code for one in self.withheld)
        return table.assign(withheld=", ".join(codes)) if codes else table

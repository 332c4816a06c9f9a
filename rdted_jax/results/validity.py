"""The records of the checks of a design."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.errors import Concern
from rdted_jax.inputs.one_dataset import Labels
from rdted_jax.results.verdict import Judged

TERMS_OF = {"balance": ("level", "slope"), "placebo": ("effect", "ted"), "donut": ("effect", "ted")}
_CLAIMS = {"balance": Claim.DESIGN, "placebo": Claim.PLACEBO, "donut": Claim.INTERVALS}


@dataclass(frozen=True, eq=False, repr=False)
class DensityRecord(Judged):
    """The test of a jump in the density of x. Pairs are (left, right)."""

    _CLAIM = Claim.DESIGN

    statistic: float  # right minus left, over its standard error
    pvalue: float
    narrow_pvalue: float | None  # on a coarse score, the same test on fewer values
    h: np.ndarray
    density: np.ndarray  # at the cutoff
    std_error: np.ndarray
    n_effective: np.ndarray
    n: int
    n_at_cutoff: int
    binomial: pd.DataFrame  # a row per window: its half-widths, its counts and its p-value
    histogram: pd.DataFrame  # low, high and density, with x measured from the cutoff
    x_label: str
    # Whether the narrowest binomial window has four times the rows, and weight, on one side. The
    # test smooths over a stretch that has been emptied, so it can miss the grossest sorting.
    lopsided: bool
    heaps: pd.DataFrame  # x from the cutoff, and the ratio of its rows to those of values nearby
    levelled_pvalue: float | None  # if there are heaps, the same test with them levelled
    pile: int  # the side, -1 or +1, of a lone heap at the value next to the cutoff; else 0
    weighting: str | None  # what any weights were taken as: "counts" or "sampling"

    def rejects(self, alpha: float = 0.05) -> bool:
        """Say whether the test rejects, also closer to the cutoff and with any heaps levelled."""
        return max(self.pvalue, self.narrow_pvalue or 0, self.levelled_pvalue or 0) < alpha

    def crowded_side(self, alpha: float = 0.05) -> int:
        """Return +1 if rows pile up just above the cutoff, -1 if just below, and else 0."""
        if self.rejects(alpha):
            return int(np.sign(self.statistic))
        left, right = self.binomial[["n_left", "n_right"]].iloc[0]
        return int(np.sign(right - left)) if self.lopsided else self.pile

    def tidy(self) -> pd.DataFrame:
        """Return a row per side."""
        columns = {
            name: getattr(self, name) for name in ("density", "std_error", "h", "n_effective")
        }
        return pd.DataFrame(columns, pd.Index(["left", "right"], name="side"))


@dataclass(frozen=True, eq=False, repr=False)
class BinsRecord:
    """Binned means over the whole range of x, which is measured from the cutoff."""

    counts: np.ndarray  # (left, right) bins, empty ones included
    select: str  # the selector that was used, or "given"
    alpha: float
    curves: np.ndarray  # (side, x or y, point): each side's global quartic
    labels: Labels
    _table: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """Return a row per bin that has rows: its edges, means, size and the mean's interval."""
        return self._table.copy()


@dataclass(frozen=True, eq=False, repr=False)
class RefitsRecord(Judged):
    """A row per refit. One that failed has NaN, and the reason in `message`."""

    kind: str  # "balance", "placebo" or "donut"
    alpha: float
    labels: Labels
    _table: pd.DataFrame

    @property
    def terms(self) -> tuple[str, str]:
        """What the table calls the jump and the change in slope."""
        return TERMS_OF[self.kind]

    @property
    def withheld(self) -> tuple[Concern, ...]:
        """The fit's concerns under which this check gives no verdict; none if it does."""
        return self._against(_CLAIMS[self.kind])

    @property
    def rejected(self) -> np.ndarray:
        """Which rows of a balance or placebo table fail the adjusted joint test.

        One whose own residuals show its variance to be too small does not: see its `doubt`.
        """
        table = self._table
        if self.kind == "donut":
            return np.zeros(len(table), bool)
        return ((table.joint_pvalue_adjusted < self.alpha) & (table.doubt == "")).to_numpy()

    def tidy(self) -> pd.DataFrame:
        """Return a row per refit."""
        return self._table.copy()


class Validity(NamedTuple):
    """All checks of one design. Text in place of a result says why there is none."""

    density: DensityRecord | str
    bins: BinsRecord | str
    balance: RefitsRecord | str
    placebo: RefitsRecord | str
    donut: RefitsRecord | str

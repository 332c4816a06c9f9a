"""The records of the checks of a design."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.inputs.one_dataset import Labels

TERMS_OF = {"balance": ("level", "slope"), "placebo": ("effect", "ted"), "donut": ("effect", "ted")}


@dataclass(frozen=True, eq=False, repr=False)
class DensityRecord:
    """The test of a jump in the density of x. Pairs are (left, right)."""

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

    @property
    def lopsided(self) -> bool:
        """Whether the narrowest binomial window has four times the rows on one side.

        The test smooths over a stretch that has been emptied, so it can miss the grossest sorting.
        """
        few, many = sorted(self.binomial[["n_left", "n_right"]].iloc[0])
        # A window that takes in most of a thin tail is lopsided with no sorting.
        return bool(many - self.n_at_cutoff >= 4 * few and 2 * few <= self.n_effective.min())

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
class RefitsRecord:
    """A row per refit. One that failed has NaN, and the reason in `message`."""

    kind: str  # "balance", "placebo" or "donut"
    alpha: float
    labels: Labels
    _table: pd.DataFrame

    @property
    def terms(self) -> tuple[str, str]:
        """What the table calls the jump and the change in slope."""
        return TERMS_OF[self.kind]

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

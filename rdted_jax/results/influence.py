"""The record of an influence check."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class InfluenceRecord:
    """Row influences and the smallest overturning sets that were found.

    `scores` has each row's x from the cutoff and the predicted change, if it is dropped, in the
    conventional effect and TED and in their robust t-statistics. `positions` maps a (term,
    conclusion) to the overturning rows' positions in `scores`.
    """

    scores: pd.DataFrame = field(repr=False)
    positions: dict[tuple[str, str], np.ndarray] = field(repr=False)
    x_label: str = field(repr=False)
    _table: pd.DataFrame

    @property
    def removed(self) -> dict[tuple[str, str], pd.Index]:
        """The labels of the rows that overturn each (term, conclusion)."""
        return {key: self.scores.index[rows] for key, rows in self.positions.items()}

    def table(self) -> pd.DataFrame:
        """Return, for the sign and the significance of each term, the fewest rows that overturn it.

        `before` and `after` are the estimate (sign) or the t-statistic (significance); `after`
        comes from a refit. `rows` is missing where no set was found.
        """
        return self._table.copy()

"""An influence check."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from rdted_jax.diagnostics.refit_differences import scores_by_refits
from rdted_jax.engine import tasks
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.inference import single_critical_value
from rdted_jax.estimation.sealed import Sealed
from rdted_jax.options import choice
from rdted_jax.signatures import public
from rdted_jax.typeset.captions import Captions, captioned
from rdted_jax.typeset.formats import TERMS
from rdted_jax.typeset.style import GREY, ORANGE, finish, new_axes, zero_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public
@dataclass(frozen=True, eq=False, repr=False)
class Influence(Sealed):
    """Row influences and the smallest overturning sets that were found.

    Attributes:
        scores: Each row's x from the cutoff and the predicted change, if it is dropped, in the
            conventional effect and TED and in their robust t-statistics.
        positions: For each (term, conclusion), the overturning rows' positions in `scores`.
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

    def plot(
        self, statistic: str = "effect", ax: Axes | None = None, **captions: Unpack[Captions]
    ) -> Axes:
        """Draw one column of `scores` against x, marking the overturning rows.

        Args:
            statistic: "effect", "ted", "effect_t" or "ted_t".
        """
        return captioned(_draw(self, statistic, ax), **captions)

    def __repr__(self) -> str:
        return self.table().to_string(index=False)


def _draw(influence: Influence, statistic: str, ax: Axes | None) -> Axes:
    """Draw one statistic's scores. Rows without influence are left out."""
    scores = influence.scores
    term = choice("statistic", statistic, list(scores.columns[1:])).removesuffix("_t")
    conclusion = "sign" if statistic == term else "significance"
    ax = ax or new_axes()[0]
    shown = scores[scores[statistic] != 0]
    ax.scatter(shown.x, shown[statistic], s=7, color=GREY, alpha=0.5, linewidth=0, rasterized=True)
    positions = influence.positions.get((term, conclusion))
    if positions is not None:
        chosen = scores.iloc[positions]
        ax.scatter(
            chosen.x,
            chosen[statistic],
            s=13,
            color=ORANGE,
            linewidth=0,
            rasterized=True,
            label=f"{len(chosen):,} that overturn the {conclusion}",
        )
    zero_line(ax)
    name = TERMS[term] + ("" if statistic == term else ", t-statistic")
    x_label = f"{influence.x_label}, from the cutoff"
    return finish(ax, name, x_label, "Change if the row is dropped", legend=positions is not None)


STATISTICS = ("effect", "ted", "effect_t", "ted_t")


def measure_influence(fit: BaseFit, exact: bool = True) -> Influence:
    """Score every row, and search for the fewest that overturn each conclusion.

    Unless they must be `exact`, scores are differences where that is quicker.
    """
    dataset, weights = fit.dataset, fit.dataset.weights()
    config, params = dataset.config(fit.settings, dof=False), fit.settings.at(fit.h, fit.b).params()
    scores = None if exact else scores_by_refits(dataset, params, config)
    if scores is None:
        from rdted_jax.engine.gradients import influence_scores

        scores = np.asarray(influence_scores(weights, dataset.data, params, config=config))

    def refit(slots: Any) -> tuple[np.ndarray, float]:
        kept = weights.copy()
        kept[slots] = 0
        run = dataset.runner("refit", config, fits=0.5)
        values, dof = run(tasks.reweighted_statistics, kept, dataset.data, params, config=config)
        return values, single_critical_value(fit.settings.alpha, dof)

    rows, positions = [], {}
    for j in range(len(STATISTICS)):
        key = STATISTICS[j % 2], "sign" if j < 2 else "significance"
        before, predicted, slots, after = _overturn(j, scores[j], refit)
        count = len(slots) or None
        rows.append((*key, before, predicted, count, (count or np.nan) / dataset.n, after))
        if count:
            positions[key] = dataset.order[slots]

    columns = ["term", "conclusion", "before", "predicted_rows", "rows", "share", "after"]
    table = pd.DataFrame(rows, columns=columns).astype({"predicted_rows": "Int64", "rows": "Int64"})
    values = dataset.in_row_order(np.column_stack([dataset.data.x, *scores]))
    frame = pd.DataFrame(values, dataset.rows, ["x", *STATISTICS])
    return Influence(frame, positions, fit.labels.x, table)


def _overturn(
    j: int, scores: np.ndarray, refit: Callable[[Any], tuple[np.ndarray, float]]
) -> tuple[float, int | None, np.ndarray, float]:
    """Statistic j before, the predicted count, the slots found (maybe none), and j after."""
    before, critical = refit([])
    sign, is_t = 1.0 if before[j] >= 0 else -1.0, j >= 2
    # Signs and significant results are pushed toward zero, insignificant ones away from it.
    way = sign if is_t and abs(before[j]) <= critical else -sign

    def shortfall(values: np.ndarray, critical: float) -> float:
        return float(way * (is_t * sign * critical - values[j]))

    ranked = np.argsort(-way * scores, kind="stable")[: np.sum(way * scores > 0)]
    enough = np.cumsum(way * scores[ranked]) > shortfall(before, critical)
    predicted = int(enough.argmax()) + 1 if enough.any() else None
    slots = ranked[: _fewest(lambda k: shortfall(*refit(ranked[:k])), predicted, len(ranked))]
    return before[j], predicted, slots, refit(slots)[0][j] if len(slots) else np.nan


def _fewest(shortfall: Callable[[int], float], guess: int | None, limit: int) -> int:
    """Find a small count whose refit has a negative shortfall: double, then bisect. 0 if none.

    A refit that fails has a NaN shortfall; it bounds the search from above but is no answer.
    """
    low, high, found = 0, limit + 1, 0
    count = min(guess or 1, limit)
    while low + 1 < high:
        gap = shortfall(count)
        if gap >= 0:
            low = count
        else:
            high, found = count, count if gap < 0 else found
        count = min(2 * count, limit) if high > limit else (low + high) // 2
    return found

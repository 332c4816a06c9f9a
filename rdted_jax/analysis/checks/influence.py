"""How much single rows matter, after Broderick, Giordano and Meager.

The derivative of a statistic in a row's weight predicts what dropping the row does. Rows are
ranked by it, and the claim that some of them overturn a conclusion is then checked by refitting.
Bandwidths stay at the fit's values throughout.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.analysis.checks.differences import scores_by_refits
from rdted_jax.engine import tasks
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import single_critical_value
from rdted_jax.results.influence import Influence

STATISTICS = ("effect", "ted", "effect_t", "ted_t")


def measure_influence(fit: FitRecord, exact: bool = True) -> Influence:
    """Score every row, and search for the fewest that overturn each conclusion.

    Unless they must be `exact`, scores are differences where that is quicker.
    """
    dataset, weights = fit.dataset, fit.dataset.weights()
    spec, knobs = dataset.spec(fit.settings, dof=False), fit.settings.at(fit.h, fit.b).knobs()
    scores = None if exact else scores_by_refits(dataset, knobs, spec)
    if scores is None:
        from rdted_jax.engine.gradients import influence_scores

        scores = np.asarray(influence_scores(weights, dataset.data, knobs, spec=spec))

    def refit(slots: Any) -> tuple[np.ndarray, float]:
        kept = weights.copy()
        kept[slots] = 0
        run = dataset.runner("refit", spec, fits=0.5)
        values, dof = run(tasks.reweighted_statistics, kept, dataset.data, knobs, spec=spec)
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

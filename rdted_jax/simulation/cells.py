"""The cells of a study, and the frames that users read from them: metrics, failures, draws."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.errors import InputError
from rdted_jax.inputs.memory import available_memory
from rdted_jax.simulation.metrics import (
    EFFECT_ALONE,
    EXTRA,
    NO_SELECTOR,
    SPREADS,
    Measure,
    Moments,
    contributions,
)
from rdted_jax.simulation.parameters import Values
from rdted_jax.simulation.tables import METRICS
from rdted_jax.simulation.tally import Tally

_METRIC_ORDER = {name: j for j, name in enumerate(METRICS)}
# A replication has these unless it failed. An estimator's h may be missing without that.
_ALWAYS = set(METRICS) - {"h", "b"}
_FROM_ERRORS = {name: errors for errors, names in SPREADS.items() for name in names}
# Upper bounds on a selector's measures without a window, and on each window.
_MOST_PLAIN, _MOST_WINDOWED = 18, 6
_SURELY_FITS = 2**27


class Cell(NamedTuple):
    """One method on one design, at one n and one point of the grid."""

    method: str
    params: Values  # the design's
    tuning: Values  # the grid's h, h_scale and an estimator's parameters
    selectors: tuple[str, ...]
    truth: np.ndarray  # (effect, TED)
    settings: dict[str, Any]
    tally: Tally
    identity: dict[str, Any]  # of what no setting names; filled only for a checkpoint or a shard

    @property
    def design_keys(self) -> Values:
        """The design, n and parameters, which together identify its draws."""
        return {"dgp": self.settings["dgp"], "n": self.settings["n"], **self.params}

    def delta(self, window: int | None) -> float:
        """Return the δ of a window, or NaN for none."""
        return np.nan if window is None else self.settings["delta"][window]

    def has(self, measure: Measure, failed: int) -> bool:
        """Say whether it reports a metric. An estimator reports those that ever had a value."""
        if self.selectors != (NO_SELECTOR,) or failed < self.tally.done:
            return True
        return measure.metric in EFFECT_ALONE and not self.tally.moments.successes.any()

    def kept_draws(self) -> dict[Measure, np.ndarray]:
        """Return each measure's value in every replication."""
        if self.tally.draws is None:
            raise InputError("This study kept no draws. Run it with keep=True.")
        columns = zip(self.tally.measures, self.tally.draws[: self.tally.done].T, strict=True)
        return {
            measure: values
            for measure, values in columns
            if self.has(measure, np.isnan(values).sum())
        }


def check_room_for_draws(cells: Sequence[Cell], checkpoint: bool) -> None:
    """Raise if the draws, with their frame or with a checkpoint's text, would not fit in memory."""
    values = sum(
        cell.tally.room
        * len(cell.selectors)
        * (_MOST_PLAIN + _MOST_WINDOWED * len(cell.settings["delta"]))
        for cell in cells
    )
    needed = 8 * values * (6 if checkpoint else 4)
    if needed > _SURELY_FITS and needed > (free := available_memory()):
        raise InputError(
            f"keep=True needs about {needed / 1e9:,.1f} GB for this study, and {free / 1e9:.1f} GB "
            "are free. Leave it out, since the table needs no draws, or ask for fewer replications."
        )


def key_columns(cells: Sequence[Cell]) -> list[str]:
    """Return the names of what tells cells apart."""
    params = dict.fromkeys(name for cell in cells for name in cell.params)
    tuning = dict.fromkeys(name for cell in cells for name in cell.tuning)
    return ["dgp", "n", *params, *tuning, "method"]


def _keys(cell: Cell) -> Values:
    return cell.design_keys | cell.tuning | {"method": cell.method}


def _frame(rows: Iterable[Values], columns: Sequence[str]) -> pd.DataFrame:
    def column(values: list[Any]) -> Any:
        # pandas is slow to find the type of a list.
        floats = values and all(isinstance(value, float) for value in values)
        return np.array(values) if floats else values

    rows = list(rows)
    data = {name: column([row.get(name, np.nan) for row in rows]) for name in columns}
    return pd.DataFrame(data, copy=False)


def _sort_key(measure: Measure, cell: Cell) -> tuple[int, int, int]:
    window = -1 if measure.window is None else measure.window
    return (
        _METRIC_ORDER.get(measure.metric, len(_METRIC_ORDER)),
        window,
        cell.selectors.index(measure.bwselect),
    )


def table_of(cells: Sequence[Cell], metrics: Sequence[str], keys: Sequence[str]) -> pd.DataFrame:
    """Return a row per cell, selector, metric and δ."""

    def rows(cell: Cell) -> Iterator[Values]:
        labels = _keys(cell) | {"p": cell.settings["p"]}
        wanted = [row for row in cell.tally.rows() if row[0].metric in metrics]
        for measure, value, error, failed in sorted(
            wanted, key=lambda row: _sort_key(row[0], cell)
        ):
            if cell.has(measure, failed):
                numbers = {"value": value, "mc_se": error, "failed": failed}
                yield labels | measure._asdict() | {"delta": cell.delta(measure.window)} | numbers

    columns = [*keys, "p", "bwselect", "metric", "delta", "value", "mc_se", "failed"]
    all_rows = [row for cell in cells for row in rows(cell)]
    table = _frame(all_rows, columns)
    return table.astype({"p": "Int64"}) if any(row["p"] is None for row in all_rows) else table


def failures_of(cells: Sequence[Cell], keys: Sequence[str]) -> pd.DataFrame:
    """Return a row per cell and selector in which a replication failed."""
    rows = []
    for cell in cells:
        counts = dict.fromkeys(cell.selectors, 0)
        for measure, _, _, failed in cell.tally.rows():
            if cell.has(measure, failed) and measure.metric in _ALWAYS:
                counts[measure.bwselect] = max(counts[measure.bwselect], failed)
        for name, failed in counts.items():
            if failed:
                first = cell.tally.failures.get(name)
                cause = first._asdict() if first else {"message": ""}
                rows.append(_keys(cell) | {"bwselect": name, "failed": failed} | cause)
    return _frame(rows, [*keys, "bwselect", "failed", "replication", "message"])


def draws_of(cells: Sequence[Cell], window: int, keys: Sequence[str]) -> pd.DataFrame:
    """Return a row per cell, selector and replication, with the metrics of one window."""
    frames = []
    for cell in cells:
        kept = cell.kept_draws()
        cell_keys = _keys(cell)
        for selector in cell.selectors:
            labels = {key: cell_keys.get(key, np.nan) for key in keys} | {
                "bwselect": selector,
                "replication": cell.tally.first + np.arange(cell.tally.done),
                "delta": cell.delta(window),
            }
            # `both` also has an h for each window, but its estimates are those of the narrowest.
            scores = _scores_on(kept, selector, window) | _scores_on(kept, selector, None)
            columns = {
                f"{name}_fitted" if name in labels else name: column
                for name, column in _draw_columns(scores, cell.truth).items()
            }
            frames.append(pd.DataFrame(labels | columns))
    return pd.concat(frames, ignore_index=True)


def _scores_on(kept: dict[Measure, np.ndarray], selector: str, window: int | None) -> Values:
    return {
        measure.metric: values
        for measure, values in kept.items()
        if measure.bwselect == selector and measure.window == window
    }


def _draw_columns(scores: Values, truth: np.ndarray) -> Values:
    """Turn errors back into estimates, and put the columns in order."""
    scores = dict(scores)
    always = [values for metric, values in scores.items() if metric in _ALWAYS]
    columns = {"failed": np.isnan(always).all(axis=0)}
    for term, true_value in zip(("effect", "ted"), truth, strict=True):
        if f"bias_{term}" in scores:
            columns[term] = scores.pop(f"bias_{term}") + true_value
        if f"se_{term}" in scores:
            columns[f"{term}_std_error"] = scores.pop(f"se_{term}")
        if term in columns or f"{term}_coverage" in scores:
            columns[f"true_{term}"] = true_value
    columns |= {metric: scores.pop(metric) for metric in METRICS if metric in scores}
    return columns | {name.removeprefix(EXTRA): values for name, values in scores.items()}


def differences_of(
    cells: Sequence[Cell], first: str, second: str, metrics: Sequence[str], keys: Sequence[str]
) -> pd.DataFrame:
    """Return one method's metrics less another's, over the replications where both succeeded."""
    others: dict[tuple, list[Cell]] = {}
    for cell in cells:
        if cell.method == second:
            others.setdefault((*cell.design_keys.items(),), []).append(cell)
    rows = [
        _keys(cell) | other.tuning | row
        for cell in cells
        if cell.method == first
        for other in others[(*cell.design_keys.items(),)]
        if all(other.tuning.get(name, value) == value for name, value in cell.tuning.items())
        for row in _paired(cell, other, metrics)
    ]
    columns = ["bwselect", "versus", "metric", "delta", "value", "mc_se", "pairs"]
    return _frame(rows, [*keys, *columns])


def _paired(cell: Cell, other: Cell, metrics: Sequence[str]) -> Iterator[Values]:
    left, right = cell.kept_draws(), other.kept_draws()
    several = len(other.selectors) > 1
    pairs = [*product(cell.selectors, other.selectors)]
    if set(cell.selectors) == set(other.selectors):
        pairs = [(name, name) for name in cell.selectors]
    windows = [None, *range(len(cell.settings["delta"]))]
    for (selector, other_selector), metric, window in product(pairs, metrics, windows):
        source = _FROM_ERRORS.get(metric, metric)
        a = left.get(Measure(selector, source, window))
        b = right.get(Measure(other_selector, source, window))
        if a is None or b is None:
            continue
        both = ~(np.isnan(a) | np.isnan(b))
        with np.errstate(all="ignore"):
            gaps = contributions(metric, a[both]) - contributions(metric, b[both])
            value, error = Moments.of(gaps).average()
        yield {
            "bwselect": selector,
            "versus": f"{other.method}, {other_selector}" if several else other.method,
            "metric": metric,
            "delta": cell.delta(window),
            "value": float(value),
            "mc_se": float(error),
            "pairs": int(both.sum()),
        }

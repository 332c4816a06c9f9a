"""The result of a Monte Carlo study."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from rdted_jax.errors import InputError
from rdted_jax.estimation.sealed import Sealed
from rdted_jax.inputs.saved import STUDY_FORMATS, parsed, read_saved, reading
from rdted_jax.inputs.single_values import finite_number
from rdted_jax.inputs.types import FilePath
from rdted_jax.names import listing
from rdted_jax.options import choice, whole_number
from rdted_jax.signatures import public
from rdted_jax.simulation import cells, records
from rdted_jax.simulation import tables as study_tables
from rdted_jax.simulation.metrics import check_metrics
from rdted_jax.simulation.plan import span_of
from rdted_jax.simulation.tables import METRICS, ON_REQUEST, StudyTable
from rdted_jax.typeset.atomic import write_atomically
from rdted_jax.typeset.captions import Captions, captioned
from rdted_jax.typeset.formats import wrapped
from rdted_jax.typeset.json_text import dumps
from rdted_jax.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Metrics = str | Sequence[str]
FORMAT = "rdted-study"
_USUAL = ("bias_effect", "rmse_effect", "effect_coverage", "effect_length")


@public
@dataclass(frozen=True, eq=False, repr=False)
class Study(Sealed):
    """The result of `simulate`.

    Attributes:
        settings: Everything that decided it.
    """

    settings: dict[str, Any]
    _cells: Sequence[cells.Cell]
    _single: bool

    def table(self, metrics: Metrics | None = None) -> pd.DataFrame:
        """Return a row per cell, selector, metric and δ, with its Monte Carlo error and failures.

        A value is over the replications that did not fail.

        Args:
            metrics: Names, or "all". That is the default, except that the table of a single cell
                leaves out the RMSE, the standard deviation and the mean standard error.
        """
        usual = [name for name in METRICS if not (self._single and name in ON_REQUEST)]
        names = usual + self._own if metrics is None else check_metrics(metrics, self._own)
        return cells.table_of(self._cells, names, self._keys)

    def wide(
        self, metrics: Metrics | None = None, *, delta: float | None = None, values: str = "value"
    ) -> pd.DataFrame:
        """Return a row per design, n and point of the grid, and a column per metric and method.

        Args:
            values: "value", or "mc_se" or "failed" in its place.
        """
        column = choice("values", values, ("value", "mc_se", "failed"))
        return study_tables.wide(self._shown(metrics, delta), column)

    def to_text(self, metrics: Metrics | None = None, *, delta: float | None = None) -> str:
        """Return `wide` as text that fits a screen, with a panel per design, and a note."""
        return study_tables.as_text(self._shown(metrics, delta))

    def to_latex(
        self,
        metrics: Metrics | None = None,
        *,
        delta: float | None = None,
        digits: int = 3,
        errors: bool = False,
    ) -> str:
        """Return `wide` for the booktabs package, with a panel per design, and a note.

        What would not fit an article's page continues in further tabulars.

        Args:
            digits: Decimals. A metric whose values are all small gets more.
            errors: Whether to put each Monte Carlo error below its value.
        """
        shown = self._shown(metrics, delta)
        return study_tables.as_latex(shown, whole_number("digits", digits, 0, 12), errors)

    def plot(
        self,
        x: str | None = None,
        metric: str | None = None,
        *,
        delta: float | None = None,
        **captions: Unpack[Captions],
    ) -> Figure:
        """Draw a metric against `x`, with a panel per design and a line per method.

        With no arguments, a single cell gets its coverages and the sizes that pay for them.

        Args:
            x: "n", "delta", "method", or a name in the grid; by default the first that varies.
            metric: By default the effect's coverage.
            delta: The one window to show, for a metric that has one; by default a panel for each.
            **captions: A `title`, an `xlabel` and a `ylabel`.
        """
        from rdted_jax.simulation.figure import plot_metric, plot_study

        if self._single and x is metric is delta is None:
            return captioned(plot_study(self.table(), self.settings["alpha"]), **captions)
        metric = metric or ("band_coverage" if x == "delta" else "effect_coverage")
        return captioned(
            plot_metric(self._shown(choice("metric", metric, [*METRICS, *self._own]), delta), x),
            **captions,
        )

    def draws(self, delta: float | None = None) -> pd.DataFrame:
        """Return a row per cell, selector and replication. It needs `keep=True`.

        `effect` and `ted` are the centres of the method's intervals, so for the paper's they are
        bias-corrected. Each has its `_std_error`, and the other columns are the metrics.

        Args:
            delta: The window of the metrics that have one; by default the narrowest.
        """
        return cells.draws_of(self._cells, self._window(delta) or 0, self._keys)

    def difference(self, first: str, second: str, metrics: Metrics = "all") -> pd.DataFrame:
        """Return the metrics of one method less another's, with the paired Monte Carlo error.

        It needs `keep=True`, and uses the `pairs`: the replications in which both succeeded.

        Args:
            first: A method's label.
            second: The label of the method to subtract.
            metrics: Names, or "all" that both have.
        """
        labels = list(dict.fromkeys(cell.method for cell in self._cells))
        first, second = (choice("method", str(label), labels) for label in (first, second))
        keys = cells.key_columns(self._cells)
        return cells.differences_of(
            self._cells, first, second, check_metrics(metrics, self._own), keys
        )

    def failures(self) -> pd.DataFrame:
        """Return a row per cell and selector with any failure: how many, the first, and why."""
        return cells.failures_of(self._cells, self._keys)

    def to_json(self, path: FilePath | None = None) -> str:
        """Return the study as versioned JSON, with any draws that were kept. `load` opens it.

        Args:
            path: A file to write it to as well.
        """
        text = dumps(self._content())
        if path is not None:
            write_atomically(path, text + "\n")
        return text

    def __repr__(self) -> str:
        text = self.table().to_string(index=False, na_rep="") if self._single else self.to_text()
        return text + self._remarks()

    def _remarks(self) -> str:
        """Further lines, on what a reader of the table must know."""
        lines = [*self.settings.get("notes", ())]
        if "shard" in self.settings:
            lines.append("This is shard {} of {}: merge them all.".format(*self.settings["shard"]))
        return "".join(f"\n{wrapped([line])}" for line in lines)

    def _content(self) -> dict[str, Any]:
        head = {
            "format": FORMAT,
            "format_version": STUDY_FORMATS[FORMAT],
            "package_version": __version__,
        }
        found = {"table": self.table(), "failures": self.failures()}
        tables = {name: table.to_dict("records") for name, table in found.items()}
        return head | {
            "settings": self.settings,
            **tables,
            "cells": [*map(records.written, self._cells)],
        }

    @property
    def _own(self) -> list[str]:
        return list(self.settings.get("metrics", ()))

    @property
    def _span(self) -> range:
        tally = self._cells[0].tally
        return range(tally.first, tally.first + tally.done)

    @property
    def _keys(self) -> list[str]:
        return ["dgp", "n"] if self._single else cells.key_columns(self._cells)

    def _window(self, delta: float | None) -> int | None:
        if delta is None:
            return None
        own = self.settings["delta"]
        found = np.flatnonzero(np.isclose(own, finite_number("delta", delta), rtol=1e-9, atol=0))
        if not len(found):
            raise InputError(f"This study scored delta = {', '.join(map(str, own))}, not {delta}.")
        return int(found[0])

    def _shown(self, metrics: Metrics | None, delta: float | None) -> StudyTable:
        names = [*_USUAL, *self._own] if metrics is None else check_metrics(metrics, self._own)
        keys = cells.key_columns(self._cells)
        table = cells.table_of(self._cells, names, keys)
        missing = [name for name in names if name not in set(table.metric)]
        if table.empty or (missing and metrics is not None and len(names) < len(METRICS)):
            have = self.table("all").metric.unique()
            raise InputError(f"This study has no {listing(missing)}. It has {', '.join(have)}.")
        if (window := self._window(delta)) is not None:
            table = table[table.delta.isna() | (table.delta == self.settings["delta"][window])]
        tuning = {name for cell in self._cells for name in cell.tuning}
        levels = sorted({cell.settings["alpha"] for cell in self._cells})
        return StudyTable(
            table,
            [name for name in names if name not in missing],
            [name for name in keys[2:-1] if name not in tuning],
            [name for name in keys if name in tuning],
            len(self._span),
            levels,
        )


def load_study(path: FilePath) -> Study:
    """Read a saved study, or a finished checkpoint."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A study or the name of its file is needed, not {path!r:.60}.")
    if (saved := parsed(read_saved(path))).get("format") not in STUDY_FORMATS:
        raise InputError(f"{os.fspath(path)!r} is not a saved study.")
    return restored_study(saved)


def restored_study(saved: dict[str, Any]) -> Study:
    """Rebuild one from its JSON object."""
    again = "Run its study again, which resumes it."
    if saved["format"] != FORMAT and saved.get("format_version") in (1, 2):
        raise InputError(f"This checkpoint is of an earlier release. {again}")
    with reading(saved, STUDY_FORMATS[saved["format"]]):
        settings, found = saved["settings"], [*map(records.read, saved["cells"])]
        span = span_of(settings["replications"], settings.get("shard"))
        finished = {(cell.tally.first, cell.tally.done) for cell in found} == {
            (span.start, len(span))
        }
    if not finished:
        raise InputError(f"This study was not run to its end. {again}")
    return Study(settings, found, "cells" not in settings)

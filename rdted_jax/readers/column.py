"""A column as its file holds it, before it is given a type."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from rdted_jax.errors import InputError

# Trimmed texts. A blank cell is "", and never null.
Cells: TypeAlias = pa.Array | pa.ChunkedArray


def text_cells(texts: Iterable[str]) -> Cells:
    """Pack `texts`, without the spaces or NULs that pad them."""
    return pa.array([text.replace("\0", "").strip() for text in texts], pa.string())


@dataclass(frozen=True)
class Column:
    """Text cells or typed values, with what is needed to interpret them and to point at one.

    Attributes:
        name: The name, as the file spells it.
        values: `Cells`, or a pandas series if the format stores types.
        rows: The row numbers that the user sees in the file.
        value_labels: The label of each code, in Stata, SPSS and R files.
        neighbours: The table's first cells, which may tell what 1,234 means.
        delimiter: The delimiter of a text file, which may tell that too.
        decimals: The decimals that a sheet stores, and NaN at its other cells. Their text is
            rounded, and says nothing about the decimal mark of cells that were typed as text.
    """

    name: str
    values: Any
    rows: np.ndarray
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    neighbours: Cells = field(default_factory=lambda: text_cells([]))
    delimiter: str | None = None
    decimals: np.ndarray | None = None

    @property
    def is_text(self) -> bool:
        """Whether the values are `Cells`."""
        return not isinstance(self.values, pd.Series)

    def take(self, keep: np.ndarray) -> "Column":
        """Return the rows where `keep` is true."""
        if self.is_text:
            values = self.values.filter(pa.array(keep))
        else:
            values = self.values[keep].reset_index(drop=True)
        decimals = None if self.decimals is None else self.decimals[keep]
        return replace(self, values=values, rows=self.rows[keep], decimals=decimals)

    def factorize(self) -> tuple[np.ndarray, list[str]]:
        """Return each cell's index into the distinct texts of a text column, and those texts."""
        texts = compute.unique(self.values)
        return np.asarray(compute.index_in(self.values, texts)), texts.to_pylist()

    def refuse(self, position: int, problem: str) -> InputError:
        """Return an error that names the column, the row and the value."""
        text = str(self.values[position])
        return InputError(
            f"Column {self.name!r}, row {self.rows[position]}: {text[:60]!r} {problem}"
        )


def columns_of(
    frame: pd.DataFrame, value_labels: Mapping[str, Mapping[Any, str]] | None = None
) -> dict[str, Column]:
    """Wrap the columns of a frame that a binary format's library has read."""
    rows, frame = np.arange(1, len(frame) + 1), frame.reset_index(drop=True)
    labels = value_labels or {}
    return {name: Column(name, frame[name], rows, labels.get(name, {})) for name in frame}

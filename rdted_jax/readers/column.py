"""A column as its file holds it, before it is given a type."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress, islice
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.errors import InputError

SEPARATOR = "\0"


@dataclass
class Cells:
    """Text cells, joined in blocks: a fifth of the memory of separate strings, and searchable."""

    blocks: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Cells":
        """Pack `cells`."""
        packed, rest = cls(), iter(cells)
        while block := list(islice(rest, 4096)):
            packed.add(block)
        return packed

    def add(self, cells: list[str]) -> None:
        """Append one block."""
        text = SEPARATOR.join(cells)
        if text.count(SEPARATOR) >= len(cells):  # Fixed-width exports pad with NULs.
            text = SEPARATOR.join(cell.replace(SEPARATOR, "") for cell in cells)
        if cells:
            self.blocks.append(text)

    def __iter__(self) -> Iterator[str]:
        for block in self.blocks:
            yield from block.split(SEPARATOR)

    def factorize(self) -> tuple[np.ndarray, list[str]]:
        """Return each cell's index into the distinct trimmed texts, and those texts."""
        seen: dict[str, int] = {}
        codes = []
        step = 1 + len(self.blocks) // 32
        for start in range(0, len(self.blocks), step):
            block = SEPARATOR.join(self.blocks[start : start + step])  # Few, so repeats are cheap.
            local, texts = pd.factorize(np.array(block.split(SEPARATOR), dtype=object))
            known = [seen.setdefault(text.strip(), len(seen)) for text in texts]
            codes.append(np.array(known, dtype=np.int32)[local])
        return np.concatenate(codes), list(seen)


@dataclass(frozen=True)
class Column:
    """Text cells or typed values, with what is needed to interpret them and to point at one."""

    name: str
    values: Any  # Cells or pandas.Series
    rows: np.ndarray  # The row numbers that the user sees in the file.
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    neighbours: Cells = field(default_factory=Cells)  # The table's first cells: what is 1,234?
    delimiter: str | None = None
    # A sheet's decimals, NaN at other cells: their text is rounded, and has no say in the mark.
    decimals: np.ndarray | None = None

    def take(self, keep: np.ndarray) -> "Column":
        """Return the rows where `keep` is true."""
        if isinstance(self.values, Cells):
            values = Cells.of(compress(self.values, keep.tolist()))
        else:
            values = self.values[keep].reset_index(drop=True)
        decimals = None if self.decimals is None else self.decimals[keep]
        return replace(self, values=values, rows=self.rows[keep], decimals=decimals)

    def cell(self, position: int) -> str:
        """Return the text of one cell."""
        return str(next(islice(self.values, position, None))).strip()

    def refuse(self, position: int, problem: str) -> InputError:
        """Return an error that names the column, the row and the value."""
        return InputError(
            f"Column {self.name!r}, row {self.rows[position]}: "
            f"{self.cell(position)[:60]!r} {problem}"
        )


def columns_of(
    frame: pd.DataFrame, value_labels: Mapping[str, Mapping[Any, str]] | None = None
) -> dict[str, Column]:
    """Wrap the columns of a frame that a binary format's library has read."""
    rows, frame = np.arange(1, len(frame) + 1), frame.reset_index(drop=True)
    labels = value_labels or {}
    return {name: Column(name, frame[name], rows, labels.get(name, {})) for name in frame}

"""Names for what users pass."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class Frame(Protocol):
    """A pandas or polars frame, or a mapping from names to columns."""

    def __getitem__(self, name: str, /) -> Any: ...


Column: TypeAlias = str | ArrayLike
"""A value per row, or the name of a column in `data`."""

Columns: TypeAlias = Column | Sequence[Column] | Mapping[str, Column] | Frame
"""One column or several: names, a frame, a mapping or a matrix."""

Cutoff: TypeAlias = float | str | datetime.date | np.datetime64 | pd.Period
"""A number or, if x holds times, a date, a period or its ISO text."""

Bandwidth: TypeAlias = float | Sequence[float] | np.ndarray
"""One number for both sides, or (left, right)."""

Window: TypeAlias = float | Sequence[float] | np.ndarray
"""δ for (-δ, δ), or (low, high). Both are measured from the cutoff."""

Grid: TypeAlias = float | Sequence[float] | Sequence[Sequence[float]] | np.ndarray
"""Bandwidths to try: numbers, or rows of (left, right)."""

FilePath: TypeAlias = str | os.PathLike[str]

# The checked forms.
Pair: TypeAlias = tuple[float, float]
CutoffLabel: TypeAlias = float | str  # a date is kept as ISO text

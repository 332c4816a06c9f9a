"""Stata files, through pandas."""

from pathlib import Path

import pandas as pd

from rdted_jax.readers.column import Column, columns_of
from rdted_jax.readers.request import Request

# Years, quarters and months (%ty, %tq, %tm) stay the numbers that Stata users compare with.
_DATE_UNITS = {"%td": 86_400_000, "%d": 86_400_000, "%tc": 1, "%tC": 1}
_EPOCH = pd.Timestamp("1960-01-01").as_unit("ms")
_CELLS_PER_CHUNK = 4_000_000


def read_stata(path: Path, request: Request) -> dict[str, Column]:
    """Return the requested columns of a .dta file, as codes with their value labels."""
    with pd.read_stata(
        path, iterator=True, convert_dates=False, convert_categoricals=False, compression=None
    ) as reader:
        header = list(reader.variable_labels())
        positions = request.pick(header)
        # pandas has no public way to the row count, or to a variable's format and label set.
        size, formats, label_sets = reader._nobs, list(reader._fmtlist), list(reader._lbllist)
        step = max(1, _CELLS_PER_CHUNK // len(header))
        chunks = [reader.read(step, columns=list(positions)).copy() for _ in range(0, size, step)]
        if not chunks:
            return {}
        frame = pd.concat(chunks, ignore_index=True)
        if len(frame) != size:
            raise EOFError(f"{len(frame)} of {size} rows are there")
        labels = reader.value_labels()
    for name, position in positions.items():
        for prefix, milliseconds in _DATE_UNITS.items():
            if formats[position].replace("%-", "%").startswith(prefix):
                elapsed = (frame[name].astype("float64") * milliseconds).round().to_numpy()
                frame[name] = _EPOCH.to_datetime64() + elapsed.astype("timedelta64[ms]")
    return columns_of(frame, {name: labels.get(label_sets[i], {}) for name, i in positions.items()})

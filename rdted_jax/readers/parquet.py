"""Reading Parquet files, through pyarrow."""

from pathlib import Path

import pandas as pd

from rdted_jax.readers.column import Column, columns_of
from rdted_jax.readers.request import Request


def read_parquet(path: Path, request: Request) -> dict[str, Column]:
    """Return the requested columns of a Parquet file. A stored index is a column like any other."""
    from pyarrow import parquet  # Here, so that other formats do not wait for it.

    with parquet.ParquetFile(path) as file:
        header = ["" if n.startswith("__index_level_") else n for n in file.schema_arrow.names]
        table = file.read(list(request.pick(header)))
    # As floats, long ids with a missing value among them would merge.
    nullable = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype(), "bool": pd.BooleanDtype()}
    frame = table.to_pandas(
        ignore_metadata=True, date_as_object=False, types_mapper=lambda t: nullable.get(str(t))
    )
    return columns_of(frame)

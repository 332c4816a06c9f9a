"""A shortcut through large, regular text files, where pyarrow is installed.

It gives the same columns as the row-by-row reader, and declines whenever that is in doubt: so
every message, and every rule about layout, lives there and not here.
"""

from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.names import fold
from rdted_jax.readers import layout
from rdted_jax.readers.column import SEPARATOR, Cells
from rdted_jax.readers.numerals import is_plain_decimal, missing_texts
from rdted_jax.readers.request import Request

MIN_BYTES = 4 * 2**20


def read_body(
    path: Path, delimiter: str, request: Request, body: layout.Body
) -> tuple[dict[str, Any], np.ndarray] | None:
    """Return the values of the columns of a UTF-8 file and their row numbers, or None."""
    if path.stat().st_size < MIN_BYTES or delimiter == " " or not delimiter.isascii():
        return None
    try:
        import pyarrow as pa
        from pyarrow import csv
    except ImportError:
        return None
    lines = _count_lines(path, delimiter)
    if lines is None:
        return None
    floats = _float_columns(body, request)
    kinds = {str(i): pa.float64() if i in floats else pa.string() for i in body.positions.values()}
    parts: dict[str, list[Any]] = {key: [] for key in kinds}
    count = 0
    try:
        with pa.OSFile(str(path)) as file:
            for batch in csv.open_csv(
                file,
                csv.ReadOptions(skip_rows=body.start, column_names=[*map(str, range(body.width))]),
                csv.ParseOptions(delimiter=delimiter),
                csv.ConvertOptions(
                    column_types=kinds,
                    include_columns=list(kinds),
                    null_values=[*missing_texts(request)],
                ),
            ):
                count += len(batch)
                if len(batch) and not _unpack(batch, parts):
                    return None
    except pa.ArrowException:
        return None
    if count != lines - body.start:  # A blank line, or a line break inside quotes.
        return None
    values = {
        name: pd.Series(np.concatenate(parts.pop(str(i))), copy=False)
        if i in floats
        else Cells(parts[str(i)])
        for name, i in body.positions.items()
    }
    return values, np.arange(body.start + 1, lines + 1)


def _float_columns(body: layout.Body, request: Request) -> set[int]:
    """Return the positions of the columns that start like ordinary decimals."""
    if request.decimal == "," or request.thousands == "." or request.date_format:
        return set()
    labels = {*map(fold, request.labels)}
    return {
        index
        for name, index in body.positions.items()
        if fold(name) not in labels
        and is_plain_decimal([row[index] for row in body.sample if index < len(row)], request)
    }


def _unpack(batch: Any, parts: dict[str, list[Any]]) -> bool:
    """Append a batch to `parts`, and tell whether it is free of doubtful rows."""
    import pyarrow as pa
    from pyarrow import compute

    blank = np.ones(len(batch), dtype=bool)
    for key, part in parts.items():
        array = batch[key]
        if array.type == pa.float64():
            part.append(np.array(array.to_numpy(zero_copy_only=False)))
            blank &= np.isnan(part[-1])
            continue
        whole = pa.ListArray.from_arrays([0, len(array)], array)
        part.append(compute.binary_join(whole, SEPARATOR)[0].as_py())
        if '"' in part[-1] or part[-1].count(SEPARATOR) >= len(array):
            return False
        blank &= compute.utf8_length(compute.utf8_trim_whitespace(array)).to_numpy() == 0
    return not blank.any()  # Only the other columns can tell an empty row from missing values.


def _count_lines(path: Path, delimiter: str) -> int | None:
    """Return the number of lines, or None if the quotes or the last line need a closer look."""
    lines = 0
    ends: deque[bytes] = deque(maxlen=2)
    with path.open("rb") as file:
        while chunk := file.read(2**20) + file.readline(2**20):
            lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
            if b'"' in chunk and (chunk.count(b'"') % 2 or f'{delimiter} "'.encode() in chunk):
                return None
            ends.append(chunk)
    end = b"".join(ends)
    text = end.rstrip(b"\r\n")
    last = text.rpartition(b"\n")[2].decode(errors="replace").replace('"', "").split(delimiter)
    if layout.is_note(last) or layout.is_total(last, []):
        return None
    return lines - end[len(text) :].count(b"\n") + 1

"""Reading Stata files, through pandas."""

import mmap
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.errors import InputError
from rdted_jax.readers.column import Column, columns_of
from rdted_jax.readers.encoding import decode_fields
from rdted_jax.readers.libraries import require
from rdted_jax.readers.request import Request
from rdted_jax.readers.source import start_of

# Years, quarters and months (%ty, %tq, %tm) stay the numbers that Stata users compare with.
_DATE_UNITS = {"%td": 86_400_000, "%d": 86_400_000, "%tc": 1, "%tC": 1}
_EPOCH = pd.Timestamp("1960-01-01").as_unit("ms")
# %tC counts leap seconds. One came just before each of these months (IERS Bulletin C).
_LEAPS = np.array(
    [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [
        f"{year}-01"
        for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
    ],
    "datetime64[ms]",
)
_CELLS_PER_CHUNK = 4_000_000


def read_stata(path: Path, request: Request) -> dict[str, Column]:
    """Return the requested columns of a .dta file, as codes with their value labels."""

    def texts(values: Iterable[str], what: str) -> list[str]:
        return decode_fields(_undo_latin1(list(values), path), request.encoding, what)

    with pd.read_stata(
        path, iterator=True, convert_dates=False, convert_categoricals=False, compression=None
    ) as reader:
        header = list(reader.variable_labels())
        positions = request.pick(texts(header, "The header"))
        formats, label_sets = _formats_and_label_sets(reader, path)
        chunks = _chunks(reader, [header[i] for i in positions.values()], len(header))
        if not chunks:
            return {}
        tables = reader.value_labels()
    frame = pd.concat(chunks, ignore_index=True).set_axis(list(positions), axis=1)
    labels = {}
    for name, position in positions.items():
        table, what = tables.get(label_sets[position], {}), f"Column {name!r}"
        labels[name] = dict(zip(table, texts(table.values(), what), strict=True))
        if not pd.api.types.is_numeric_dtype(frame[name]):
            codes, distinct = pd.factorize(frame[name])
            frame[name] = pd.Index(texts(distinct.tolist(), what))[codes]
        for prefix, milliseconds in _DATE_UNITS.items():
            if formats[position].replace("%-", "%").startswith(prefix):
                elapsed = (frame[name].astype("float64") * milliseconds).round().to_numpy()
                elapsed = _without_leaps(elapsed) if prefix == "%tC" else elapsed
                frame[name] = _EPOCH.to_datetime64() + elapsed.astype("timedelta64[ms]")
    return columns_of(frame, labels)


def _without_leaps(elapsed: np.ndarray) -> np.ndarray:
    """Milliseconds as a clock shows them. A leap second itself repeats the one before it."""
    starts = (np.sort(_LEAPS) - _EPOCH.to_datetime64()).astype(np.int64)
    return elapsed - 1000 * np.searchsorted(
        starts + 1000 * np.arange(len(starts)), elapsed, "right"
    )


def _is_old(path: Path) -> bool:
    return not re.match(rb"<stata_dta><header><release>(?!117)", start_of(path))


def _undo_latin1(texts: list[str], path: Path) -> Sequence[str | bytes]:
    """Return as bytes the texts that pandas has read as Latin-1, since it takes no encoding.

    It does so with all text from before Stata 14, and with later text that is not UTF-8.
    """
    suspects = {text for text in texts if not text.isascii() and max(text) <= "\xff"}
    if not suspects:
        return texts
    if not _is_old(path):
        longest = max(sorted(suspects), key=len)
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as saved:
            if saved.find(longest.encode()) >= 0:  # The file holds it as UTF-8.
                return texts
    return [text.encode("latin-1") if text in suspects else text for text in texts]


def _chunks(reader: Any, columns: list[str], width: int) -> list[pd.DataFrame]:
    chunks = []
    try:
        while True:
            chunks.append(reader.read(max(1, _CELLS_PER_CHUNK // width), columns=columns).copy())
    except StopIteration:
        return chunks
    except UnicodeError as error:
        raise InputError(
            "The file has long texts (strL) that are not UTF-8. In Stata, convert it with "
            "`unicode translate`, or save it without them."
        ) from error


def _formats_and_label_sets(reader: Any, path: Path) -> tuple[list[str], list[str]]:
    """Ask pandas, which has no public way to these, and else the optional pyreadstat."""
    with suppress(AttributeError):
        return list(reader._fmtlist), list(reader._lbllist)
    library = require("pyreadstat", "pyreadstat", "Stata")
    encoding = "ISO-8859-1" if _is_old(path) else None
    _, metadata = library.read_dta(str(path), metadataonly=True, encoding=encoding)
    return (
        [metadata.original_variable_types[name] or "" for name in metadata.column_names],
        [metadata.variable_to_label.get(name, "") for name in metadata.column_names],
    )

"""CSV, TSV and other delimited text.

The standard library's parser is used because pandas pads short rows and, when it reads only some
columns, accepts long ones: both shift values into the wrong column without a word.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from rdted_jax.errors import InputError, warn
from rdted_jax.readers import encoding, layout
from rdted_jax.readers.bulk import read_body
from rdted_jax.readers.column import Cells, Column
from rdted_jax.readers.grid import gather
from rdted_jax.readers.request import Request, option
from rdted_jax.readers.source import start_of

_DELIMITERS = "\t;|,"  # On a tie the comma loses, since it may be a decimal mark.


def read_text(path: Path, request: Request) -> dict[str, Column]:
    """Return the requested columns of a delimited text file."""
    codec = encoding.detect_encoding(start_of(path, 4096), request.encoding)
    # A code page in columns that nobody asked for is no reason to stop.
    lenient = codec.startswith("utf-8") and not request.encoding
    try:
        with path.open(encoding=codec, errors="surrogateescape" if lenient else "strict") as file:
            columns = _read(file, request, path if codec.startswith("utf-8") else None)
    except UnicodeError as error:
        raise InputError(
            f"The file is not valid {codec} text. It may be cut off; otherwise state its "
            f"encoding, as in {option('encoding', 'cp1252')}."
        ) from error
    for name, column in columns.items():
        blocks = column.values.blocks if isinstance(column.values, Cells) else []
        if any(map(encoding.is_damaged, blocks)):
            warn(f"Column {name!r} is not UTF-8, so it is read as cp1252. {encoding.REMEDY}")
            blocks[:] = map(encoding.repair, blocks)
    return columns


def _read(lines: Iterator[str], request: Request, utf8: Path | None) -> dict[str, Column]:
    head = list(islice(lines, layout.head_size(request)))
    if re.match(r'\s*(<[!?a-zA-Z]|\[?\s*\{\s*"|%PDF)', "".join(head[:3])):
        raise InputError("The file holds HTML, XML, JSON or PDF, not a table. Save it as CSV.")
    readable = [encoding.repair(line) for line in head]
    delimiter = request.delimiter or _detect_delimiter(readable, request)
    index = layout.find_header(_sample(readable, delimiter), request)
    if index is not None and encoding.is_damaged(head[index]):
        warn(f"The header is not UTF-8, so it is read as cp1252. {encoding.REMEDY}")
        head[index] = readable[index]
    reader = _parser(chain(head, lines), delimiter, strict=True)
    shortcut = partial(read_body, utf8, delimiter, request) if utf8 else None
    try:
        return gather(reader, request, delimiter=delimiter, shortcut=shortcut)
    except csv.Error as error:
        raise InputError(
            f"A double quote at or before line {reader.line_num} is misplaced or never closed "
            f'({error}). Inside a quoted field, write a quote as "".'
        ) from error


def _parser(lines: Iterable[str], delimiter: str, strict: bool) -> Any:
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _sample(lines: list[str], delimiter: str) -> list[list[str]]:
    with suppress(csv.Error):
        return list(_parser(lines, delimiter, strict=False))
    return []


def _detect_delimiter(lines: list[str], request: Request) -> str:
    """Return the delimiter that yields the requested names, and then the most regular rows."""
    text = "".join(lines)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return declared[1]

    def merit(delimiter: str) -> tuple[bool, bool, int]:
        rows = _sample(lines, delimiter)
        index = layout.find_header(rows, request)
        if index is None:
            return False, False, 0
        width = len(rows[index])
        regular = sum(len(row) == width for row in rows[index:])
        return layout.has_names(rows[index], request), width > 1, regular

    present = [delimiter for delimiter in _DELIMITERS if delimiter in text] or [","]
    merits = {delimiter: merit(delimiter) for delimiter in present}
    best = max(merits, key=merits.__getitem__)
    named, split, regular = merits[best]
    return " " if not split and merit(" ") >= (named, True, regular) else best

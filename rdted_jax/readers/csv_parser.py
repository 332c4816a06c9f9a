"""Splitting delimited text into rows and cells, with pyarrow's CSV parser.

pyarrow reports a row that has too few or too many fields, which pandas would pad or cut without a
word. But it accepts a quote that is never closed, so the quotes are checked here.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from rdted_jax.errors import InputError

MAX_ROW_LENGTH = 2**24

_QUOTED = r'"[^"]*(?:""[^"]*)*"'
_ASCII_DELIMITER = "\x1f"  # It stands in for a delimiter such as §, which pyarrow does not take.


@dataclass(frozen=True)
class Misfit:
    """A row that has another number of fields than expected: its `text`, and that `width`."""

    text: str
    width: int


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a text file.

    Attributes:
        table: The rows that have the expected number of fields, as text.
        numbers: The number of each of those rows in the file.
        misfits: The other rows, by their number.
    """

    table: pa.Table
    numbers: np.ndarray
    misfits: dict[int, Misfit]


def parse_file(chunks: Iterable[str], delimiter: str, width: int) -> Iterator[Block]:
    """Parse the text of a file, whose rows should have `width` fields, a block at a time."""
    first_number = 1
    for text in _whole_rows(chunks, delimiter):
        block = _parse(_without_padding(text, delimiter), delimiter, width, first_number)
        first_number += len(block.numbers) + len(block.misfits)
        yield block


def split_rows(text: str, delimiter: str) -> list[list[str]]:
    """Return the cells of a few rows, which may differ in their number of fields."""
    single = _parse(_without_padding(text, delimiter), delimiter, width=1)
    rows = dict(zip(single.numbers.tolist(), rows_of(single.table), strict=True))
    numbers_by_width = defaultdict(list)
    for number, misfit in single.misfits.items():
        numbers_by_width[misfit.width].append(number)
    for width, numbers in numbers_by_width.items():
        same_width = "\n".join(single.misfits[number].text for number in numbers)
        rows.update(zip(numbers, rows_of(_parse(same_width, delimiter, width).table), strict=True))
    return [rows[number] for number in sorted(rows)]


def rows_of(table: pa.Table) -> list[list[str]]:
    """Return the cells of a table, row by row."""
    return [list(row) for row in zip(*table.to_pydict().values(), strict=True)]


def _parse(text: str, delimiter: str, width: int, first_number: int = 1) -> Block:
    separator = delimiter if delimiter.isascii() else _ASCII_DELIMITER
    misfits = {}

    def set_aside(row: csv.InvalidRow) -> str:
        row_text = row.text.replace(separator, delimiter)
        misfits[first_number + row.number - 1] = Misfit(row_text, row.actual_columns)
        return "skip"

    # A copy that pyarrow owns, so that its threads need no Python to free it.
    content = pa.scalar(text.replace(delimiter, separator) or "\n", pa.string()).as_buffer()
    names = [str(position) for position in range(width)]
    table = csv.read_csv(
        pa.BufferReader(content),
        # Only a single thread knows the number of a row.
        csv.ReadOptions(column_names=names, block_size=content.size + 1, use_threads=False),
        csv.ParseOptions(
            delimiter=separator,
            newlines_in_values='"' in text,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    if separator != delimiter:
        restored = [compute.replace_substring(cells, separator, delimiter) for cells in table]
        table = pa.table(restored, names)
    count = len(table) + len(misfits)
    misfit_positions = [number - first_number for number in misfits]
    numbers = np.delete(np.arange(first_number, first_number + count), misfit_positions)
    return Block(table, numbers, misfits)


def _without_padding(text: str, delimiter: str) -> str:
    """Remove the padding that pyarrow would take for content, or for further fields."""
    text = text.replace("\0", "")  # Fixed-width exports pad with NULs.
    field_start = rf"(?<![^{re.escape(delimiter)}\n])"
    if delimiter == " ":
        return re.sub(rf"(?m){field_start}({_QUOTED})|^[ \t]+|[ \t]+$|(?<= ) +", r"\1", text)
    if '"' in text and ' "' in text:
        return re.sub(rf"{field_start} *({_QUOTED})", r"\1", text)
    return text


def _whole_rows(chunks: Iterable[str], delimiter: str) -> Iterator[str]:
    """Cut the text again, so that each piece ends with a row. Refuse misplaced quotes."""
    rows = _rows_pattern(delimiter)
    rest, line = "", 1
    for chunk in chain(chunks, "\n"):  # The last row may have no line end.
        text = rest + chunk
        end = text.rfind("\n") + 1
        # pyarrow's matcher is much the faster, but only Python's tells how far the match goes.
        if '"' in text and not compute.match_substring_regex(text[:end], f"^{rows}$").as_py():
            match = re.match(rows, text)
            end = match.end() if match else 0
        rest = text[end:]
        line += text.count("\n", 0, end)
        if end:
            yield text[:end]
        if len(rest) > MAX_ROW_LENGTH:
            break
    if rest:
        raise InputError(
            f"The row at line {line} has no end: a double quote is misplaced or never closed. "
            f'It starts with {rest[:40]!r}. Inside a quoted field, write a quote as "".'
        )


def _rows_pattern(delimiter: str) -> str:
    """Return a pattern for rows in which a field that starts with a quote also ends with one."""
    separator = rf"\x{ord(delimiter):02x}" if delimiter.isascii() else delimiter
    padding = "" if delimiter == " " else " *"
    field = rf'{padding}(?:{_QUOTED}{padding}|[^"{separator}\n ][^{separator}\n]*)?'
    return rf"(?:{field}(?:{separator}{field})*\n)*"

"""Splitting delimited text into rows and cells, with pyarrow's CSV parser.

pyarrow reports a row that has too few or too many fields, which pandas would pad or cut without a
word. But it accepts a quote that is never closed, so the quotes are checked here.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from rdted_jax.errors import InputError

MAX_ROW_LENGTH = 2**24

_AFTER_OPENING_QUOTE = r'[^"]*(?:""[^"]*)*"'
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
        table: The chosen columns of the rows that have the expected number of fields, as text.
            A column's name is its position.
        numbers: The number of each of those rows in the file.
        misfits: The other rows, by their number.
        all_columns: Parses those rows again, into a table with all their columns.
    """

    table: pa.Table
    numbers: np.ndarray
    misfits: dict[int, Misfit]
    all_columns: Callable[[], pa.Table]


def parse_file(
    chunks: Iterable[str], delimiter: str, width: int, positions: Sequence[int]
) -> Iterator[Block]:
    """Yield the columns at `positions`, in blocks, of a text whose rows have `width` fields."""
    rest, number = "", 1
    for chunk in chain(chunks, "\n"):  # The last row may have no line end.
        rows, rest = _whole_rows(rest + chunk, delimiter)
        if rows:
            block = _parse(rows, delimiter, width, positions, number)
            number += len(block.numbers) + len(block.misfits)
            yield block
        if len(rest) > MAX_ROW_LENGTH:
            break
    if rest:
        raise InputError(
            f"Row {number} has no end: a double quote is misplaced or never closed. It starts "
            f'with {rest[:40]!r}. Inside a quoted field, write a quote as "".'
        )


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


def _parse(
    text: str, delimiter: str, width: int, positions: Sequence[int] = (), first_number: int = 1
) -> Block:
    if "\0" in text:  # Fixed-width exports pad with NULs.
        text = text.replace("\0", "")
    separator = delimiter if delimiter.isascii() else _ASCII_DELIMITER
    misfits = {}

    def set_aside(row: csv.InvalidRow) -> str:
        row_text = row.text.replace(separator, delimiter)
        misfits[first_number + row.number - 1] = Misfit(row_text, row.actual_columns)
        return "skip"

    # A copy that pyarrow owns, so that its threads need no Python to free it.
    content = pa.scalar(text.replace(delimiter, separator) or "\n", pa.string()).as_buffer()
    names = [str(position) for position in range(width)]
    chosen = [names[position] for position in positions] or names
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
        csv.ConvertOptions(
            include_columns=chosen,
            column_types=dict.fromkeys(chosen, pa.string()),
            check_utf8=False,
        ),
    )
    if separator != delimiter:
        restored = [compute.replace_substring(cells, separator, delimiter) for cells in table]
        table = pa.table(restored, chosen)
    count = len(table) + len(misfits)
    misfit_positions = [number - first_number for number in misfits]
    numbers = np.delete(np.arange(first_number, first_number + count), misfit_positions)
    return Block(table, numbers, misfits, lambda: _parse(text, delimiter, width).table)


def _whole_rows(text: str, delimiter: str) -> tuple[str, str]:
    """Return the rows that are complete and rightly quoted, ready to parse, and the rest."""
    end = text.rfind("\n") + 1
    if '"' not in text or _has_tidy_quotes(text[:end], delimiter):
        rows = _single_spaced(text[:end]) if delimiter == " " else text[:end]
        return rows, text[end:]
    separator = re.escape(delimiter)
    padding = "" if delimiter == " " else " *"
    quoted = f'"{_AFTER_OPENING_QUOTE}{padding}'
    unquoted = rf'[^"{separator}\n ][^{separator}\n]*'
    field = f"{padding}(?:{quoted}|{unquoted})?"
    match = re.match(rf"(?:{field}(?:{separator}{field})*\n)+", text)
    end = match.end() if match else 0
    return _without_padding(text[:end], delimiter), text[end:]


def _has_tidy_quotes(rows: str, delimiter: str) -> bool:
    """Tell quickly whether all quotes come in pairs, right at the two ends of a field."""
    if not delimiter.isascii():
        return False
    content = np.frombuffer(f"\n{rows}".encode(), np.uint8)
    quotes = np.flatnonzero(content == ord('"'))
    outside = np.concatenate([content[quotes[::2] - 1], content[quotes[1::2] + 1]])
    allowed = [ord(delimiter), ord("\n"), ord('"')]  # A doubled quote closes and opens again.
    return len(quotes) % 2 == 0 and bool(np.isin(outside, allowed).all())


def _without_padding(text: str, delimiter: str) -> str:
    """Remove the spaces that would make pyarrow miss an opening quote, or see further fields."""
    if delimiter == " ":
        return _single_spaced(text)
    if ' "' not in text:
        return text
    return re.sub(rf'(?<![^{re.escape(delimiter)}\n]) *("{_AFTER_OPENING_QUOTE})', r"\1", text)


def _single_spaced(text: str) -> str:
    """Leave one space between the fields of aligned text, and none around a line."""
    text = "\n".join(line.strip() for line in text.split("\n"))
    # An opening quote has a space or nothing before it. Every second piece is a quoted field.
    pieces = re.split(rf'("(?<![^ \n]"){_AFTER_OPENING_QUOTE})', text)
    pieces[::2] = [re.sub("  +", " ", piece) for piece in pieces[::2]]
    return "".join(pieces)

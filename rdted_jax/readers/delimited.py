"""Reading CSV, TSV and other delimited text: its delimiter, and its rows of data."""

import re
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import compute

from rdted_jax.errors import InputError
from rdted_jax.readers import layout
from rdted_jax.readers.column import Column, text_cells
from rdted_jax.readers.csv_parser import Block, parse_file, rows_of, split_rows
from rdted_jax.readers.encoding import text_chunks, undecodable
from rdted_jax.readers.request import Request, option

_DELIMITERS = "\t;|,"  # On a tie the comma loses, since it may be a decimal mark.


def read_text(path: Path, request: Request) -> dict[str, Column]:
    """Return the requested columns of a delimited text file."""
    head_text = _read_head(path, request)
    delimiter = request.delimiter or _find_delimiter(head_text, request)
    body = layout.find_body(split_rows(head_text, delimiter), request)
    blocks = parse_file(text_chunks(path, request.encoding), delimiter, body.width)
    cells, numbers = _read_body(blocks, body, delimiter)
    neighbours = text_cells(cell for row in body.sample for cell in row)
    return {
        name: Column(name, cells[name], numbers, neighbours=neighbours, delimiter=delimiter)
        for name in body.positions
    }


def _read_head(path: Path, request: Request) -> str:
    """Return the lines among which the header is sought."""
    count, text = layout.head_size(request), ""
    for chunk in text_chunks(path, request.encoding):
        text += chunk
        if text.count("\n") >= count:
            break
    if re.match(r'\s*(<[!?a-zA-Z]|\[?\s*\{\s*"|%PDF)', text):
        raise InputError("The file holds HTML, XML, JSON or PDF, not a table. Save it as CSV.")
    if "\0" in text.lstrip().partition("\n")[0]:  # Such as UTF-16 with no byte-order mark.
        raise undecodable("The file", request.encoding or "utf-8")
    return "\n".join(text.split("\n", count)[:count])


def _find_delimiter(head_text: str, request: Request) -> str:
    """Return the delimiter that yields the requested names, and then the most regular rows."""
    if declared := re.match(r'"?sep=([^"\n])"?\n', head_text):
        return declared[1]

    def merit(delimiter: str) -> tuple[bool, bool, int]:
        rows = split_rows(head_text, delimiter)
        header = layout.find_header(rows, request)
        if header is None:
            return False, False, 0
        width = len(rows[header])
        regular_rows = sum(len(row) == width for row in rows[header:] if any(row))
        return layout.has_names(rows[header], request), width > 1, regular_rows

    candidates = [delimiter for delimiter in _DELIMITERS if delimiter in head_text] or [","]
    merits = {delimiter: merit(delimiter) for delimiter in candidates}
    best = max(merits, key=merits.__getitem__)
    has_names, splits, regular_rows = merits[best]
    if not splits and merit(" ") >= (has_names, True, regular_rows):
        return " "
    return best


def _read_body(
    blocks: Iterable[Block], body: layout.Body, delimiter: str
) -> tuple[dict[str, pa.ChunkedArray], np.ndarray]:
    """Return the trimmed cells of the requested columns, and the numbers of their rows."""
    chunks: dict[str, list[pa.Array]] = {name: [] for name in body.positions}
    number_chunks = [np.empty(0, dtype=np.int64)]
    misfits: dict[int, list[str]] = {}
    last_blocks: deque[Block] = deque(maxlen=2)
    empty_row = re.compile(rf'[\s"{re.escape(delimiter)}]*')
    for parsed in blocks:
        for number, misfit in parsed.misfits.items():
            if number > body.start and not empty_row.fullmatch(misfit.text):
                misfits[number] = split_rows(misfit.text, delimiter)[0]
            if len(misfits) > layout.TAIL_ROWS:  # Too many to be notes below the table.
                raise _wrong_width(misfits, body)
        block = _data_rows(parsed, body)
        _refuse_unnamed_values(block, body)
        for name, position in body.positions.items():
            chunks[name] += compute.utf8_trim_whitespace(block.table[position]).chunks
        number_chunks.append(block.numbers)
        if len(block.numbers):
            last_blocks.append(block)

    tail = dict(misfits)
    for block in last_blocks:
        last_numbers = block.numbers[-layout.TAIL_ROWS :].tolist()
        tail.update(zip(last_numbers, rows_of(block.table[-len(last_numbers) :]), strict=True))
    footer = layout.find_footer(tail, body)
    if misfits.keys() - footer:
        raise _wrong_width(misfits, body)
    numbers = np.concatenate(number_chunks)
    count = len(numbers) - len(footer - misfits.keys())
    cells = {name: pa.chunked_array(chunks[name], pa.string())[:count] for name in chunks}
    return cells, numbers[:count]


def _data_rows(block: Block, body: layout.Body) -> Block:
    """Drop the empty rows and those above the data."""
    is_empty = np.ones(len(block.numbers), dtype=bool)
    for cells in block.table:
        is_empty &= _is_blank(cells)
        if not is_empty.any():
            break
    keep = ~is_empty & (block.numbers > body.start)
    if keep.all():
        return block
    return replace(block, table=block.table.filter(keep), numbers=block.numbers[keep])


def _refuse_unnamed_values(block: Block, body: layout.Body) -> None:
    """Refuse a value after the delimiter that closes each row of some files."""
    for cells in block.table.columns[body.header_width :]:
        if (is_filled := ~_is_blank(cells)).any():
            position = int(is_filled.argmax())
            row = rows_of(block.table.slice(position, 1))[0]
            raise _wrong_width({int(block.numbers[position]): row}, body)


def _is_blank(cells: pa.ChunkedArray) -> np.ndarray:
    return compute.binary_length(compute.utf8_trim_whitespace(cells)).to_numpy() == 0


def _wrong_width(misfits: dict[int, list[str]], body: layout.Body) -> InputError:
    """Return the error for the first of these rows, whose values may sit in the wrong columns."""
    number, row = min(misfits.items())
    return InputError(
        f"Row {number} has {len(row)} fields, but the table has "
        f"{min(body.width, body.header_width)} columns. It starts with {row[0][:40]!r}. Look for a "
        "cut-off line or an unquoted delimiter, or state the layout, as in "
        f"{option('delimiter', ';')} or {option('header_row', 1)}."
    )

"""Gathering the requested columns from a stream of rows, a block at a time."""

from collections.abc import Callable, Iterator
from itertools import chain, compress, islice
from operator import itemgetter
from typing import Any

import numpy as np

from rdted_jax.errors import InputError, warn
from rdted_jax.readers import layout
from rdted_jax.readers.column import Cells, Column
from rdted_jax.readers.request import Request, option

_BLOCK = 500  # Larger blocks outlive the young garbage collections, and are slower.
_TAIL = 20


def gather(
    rows: Iterator[list[Any]],
    request: Request,
    *,
    delimiter: str | None = None,
    text: Callable[[Any], str] | None = None,
    shortcut: Callable[[layout.Body], tuple[dict[str, Any], np.ndarray] | None] | None = None,
) -> dict[str, Column]:
    """Return the requested columns of `rows`.

    `text` converts cells that are not strings. `shortcut` may read the data in a faster way.
    """

    def cache_key(row: Any) -> list[str]:
        return list(map(text, row) if text else row)

    top = list(islice(rows, layout.head_size(request)))
    head = [cache_key(row) for row in top]
    index = layout.find_header(head, request)
    if index is None:
        place = f"Row {request.header_row}" if request.header_row else "The top of the file"
        raise InputError(f"{place} is empty. Point to the names, as in {option('header_row', 1)}.")
    names = layout.header_names(head[index])
    layout.check_header(names, index + 1, request)
    positions = request.pick(names)
    start = _first_data_row(head, index, request)
    sample = [row for row in head[start:] if any(row)]
    width = _width(names, sample)
    neighbours = Cells.of(c for row in top[start:] if any(row) for c in row if isinstance(c, str))
    decimals: dict[str, list[float]] = {name: [] for name in positions if text}

    def columns(values: dict[str, Any], numbers: np.ndarray) -> dict[str, Column]:
        stored = {n: np.array(each) for n, each in decimals.items()}
        return {
            n: Column(n, values[n], numbers, {}, neighbours, delimiter, stored.get(n))
            for n in values
        }

    body = layout.Body(start, width, positions, sample)
    if shortcut and width <= len(names) and (found := shortcut(body)):
        return columns(*found)
    cells = {name: Cells() for name in positions}
    kept = []
    for block, numbers in _blocks(chain(top[start:], rows), start + 1, sample, cache_key):
        _check_widths(block, numbers, width, len(names))
        for name, position in positions.items():
            cells[name].add(cache_key(map(itemgetter(position), block)))
            if text:
                decimals[name] += (_decimal(row[position]) for row in block)
        kept.append(numbers)
    return columns(cells, np.concatenate(kept))


def _decimal(cell: Any) -> float:
    return cell if isinstance(cell, float) and not cell.is_integer() else np.nan


def _first_data_row(head: list[list[str]], header: int, request: Request) -> int:
    first = header + 1
    if first < len(head) and layout.is_units(head[first], head[first + 1 :], request):
        shown = ", ".join(layout.filled(head[first])[:4])
        warn(f"Row {first + 1} is skipped: it holds units or descriptions ({shown}), not data.")
        return first + 1
    return first


def _width(names: list[str], sample: list[list[str]]) -> int:
    """Return the length of a row. A closing delimiter may be on the header or the data alone."""
    named = max(index for index, name in enumerate(names, 1) if name)
    lengths = [len(row) for row in sample if len(row) >= named and not any(row[len(names) :])]
    return max(lengths, key=lengths.count, default=len(names))


def _blocks(
    rows: Iterator[list[Any]],
    number: int,
    sample: list[list[str]],
    cache_key: Callable[[Any], list[str]],
) -> Iterator[tuple[list[list[Any]], np.ndarray]]:
    """Yield rows of data with their numbers, holding the last few back to look for a footer."""
    tail: list[list[Any]] = []
    tail_numbers = np.empty(0, dtype=np.int64)
    while block := list(islice(rows, _BLOCK)):
        numbers = np.arange(number, number := number + len(block))
        if not all(map(any, block)) or min(map(len, block)) == 1:
            keep = [bool(layout.filled(cache_key(row))) for row in block]
            block, numbers = list(compress(block, keep)), numbers[keep]
        block, numbers = tail + block, np.concatenate([tail_numbers, numbers])
        tail, tail_numbers = block[-_TAIL:], numbers[-_TAIL:]
        yield block[:-_TAIL], numbers[:-_TAIL]
    while tail and layout.is_note(cache_key(tail[-1])):
        tail.pop()
    if tail:
        last = cache_key(tail[-1])
        above = [row for row in chain(sample, map(cache_key, tail)) if row != last]
        if layout.is_total(last, above):
            warn(f"Row {tail_numbers[len(tail) - 1]} is skipped: it holds totals, not data.")
            tail.pop()
    yield tail, tail_numbers[: len(tail)]


def _check_widths(block: list[list[Any]], numbers: np.ndarray, width: int, named: int) -> None:
    """Refuse a row with too few or too many fields: its values may sit in the wrong columns."""
    if width <= named and {*map(len, block)} <= {width}:
        return
    for row, number in zip(block, numbers, strict=True):
        if len(row) != width or any(row[named:]):
            raise InputError(
                f"Row {number} has {len(row)} fields, but the table has {min(width, named)} "
                f"columns. It starts with {str(row[0])[:40]!r}. Look for a cut-off line or an "
                f"unquoted delimiter, or state the layout, as in {option('delimiter', ';')} or "
                f"{option('header_row', 1)}."
            )

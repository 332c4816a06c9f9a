"""Finding the table among titles, units, totals and notes, in text files and spreadsheets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from rdted_jax.errors import InputError
from rdted_jax.names import fold
from rdted_jax.readers.numerals import is_number, missing_texts
from rdted_jax.readers.request import Request, option

Row = Sequence[str]
HEAD_ROWS = 100

_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|gesamt):?", re.IGNORECASE)
_NOTE = re.compile(r"#(?!N/A|[A-Z/0]+[!?]$)|```|\*|\x1a|(sources?|notes?)\s*:", re.IGNORECASE)


@dataclass(frozen=True)
class Body:
    """Where the data is: below `start` rows, `width` cells wide, the columns at `positions`."""

    start: int
    width: int
    positions: dict[str, int]
    sample: list[list[str]]


def head_size(request: Request) -> int:
    """Return how many rows to look at for the header."""
    return HEAD_ROWS + (request.header_row or 0)


def filled(row: Row) -> list[str]:
    """Return the cells of `row` that are not blank, trimmed."""
    return list(filter(None, map(str.strip, row)))


def header_names(row: Row) -> list[str]:
    """Return the column names in a header row."""
    names = [cell.strip() for cell in row]
    return [name.removeprefix("# ") for name in names[:1]] + names[1:]  # As NumPy writes it.


def has_names(row: Row, request: Request) -> bool:
    """Tell whether `row` has every requested column name."""
    return {*map(fold, request.names)} <= {*map(fold, header_names(row))}


def find_header(head: Sequence[Row], request: Request) -> int | None:
    """Return the index of the row of column names, or None if there is no such row."""
    counts = [len(filled(row)) for row in head]
    if request.header_row:
        index = request.header_row - 1
        return index if index < len(head) and counts[index] else None
    if not any(counts):
        return None
    # The upper quartile, so that one overlong row does not make the header look like a title.
    sizes = sorted(filter(None, counts))
    width = sizes[3 * len(sizes) // 4]
    wide = [index for index, count in enumerate(counts) if 2 * count > width]
    if request.names:
        for index in range(len(head)) if len(request.names) > 1 else wide:
            if has_names(head[index], request):
                return index
    wide = [index for index in wide if not filled(head[index])[0].endswith(":")] or wide
    best = wide[0]
    for index in wide[counts[best] < width :]:  # A short title may hold a number.
        if any(map(is_number, head[index])):
            break
        if counts[index] > counts[best] and _numbers_follow(head, index):
            best = index
    # Above a wide row of numbers, even a narrow row of words is the likelier header.
    if best and counts[best - 1] > 1 and all(map(is_number, filled(head[best]))):
        return best - 1
    return best


def _numbers_follow(head: Sequence[Row], index: int) -> bool:
    return any(is_number(cell) for row in head[index + 1 : index + 3] for cell in row)


def check_header(names: Row, number: int, request: Request) -> None:
    """Refuse a header that is really the first row of data."""
    if not request.header_row and all(map(is_number, filled(names))):
        raise InputError(
            f"Row {number} holds numbers, not column names. Add a header row, or if these are the "
            f"names give {option('header_row', number)}."
        )


def is_units(row: Row, below: Sequence[Row], request: Request) -> bool:
    """Tell whether `row` has no numbers, but words above several columns of numbers."""
    if any(map(is_number, row)):
        return False
    missing = missing_texts(request)
    words = 0
    for cell, *rest in zip(row, *below[:10], strict=False):
        values = [value for value in rest if value.strip() not in missing]
        words += cell.strip() not in missing and bool(values) and all(map(is_number, values))
    return words > 1


def is_note(row: Row) -> bool:
    """Tell whether `row` is a lone remark, such as a source below the table."""
    cells = filled(row)
    return not cells or (len(cells) == 1 and bool(_NOTE.match(cells[0])))


def is_total(row: Row, above: Sequence[Row]) -> bool:
    """Tell whether `row` starts with a word like Total that is no category of the rows above."""
    word = filled(row)[0]
    return bool(_TOTAL.fullmatch(word)) and not any(word in filled(other) for other in above)

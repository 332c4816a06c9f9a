"""Numbers as people write them: either decimal mark, grouped digits, accountants' signs."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from rdted_jax.errors import warn
from rdted_jax.names import BLANKS, MISSING_WORDS
from rdted_jax.readers.column import SEPARATOR, Cells, Column
from rdted_jax.readers.request import Request, option

_TIDY = str.maketrans("−–’", "--'", "$€£¥")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}
# These two search a block that has a separator put at each end.
_EITHER_WAY = r"[^\0\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\0\d.,]*(?=\0)"
_AMBIGUOUS = re.compile(rf"\0({_EITHER_WAY})")
_TELLING = re.compile(rf"\0(?!{_EITHER_WAY})(?=[^\0\d]*\d)([^\0.,]*[.,][^\0]*)")


def missing_texts(request: Request) -> frozenset[str]:
    """Return the texts that mean a missing value."""
    return (BLANKS | MISSING_WORDS).difference(request.not_na).union(request.na_values)


def parse_number(text: str, mark: str) -> float | None:
    """Return the correctly rounded value of `text` with `mark` as decimal mark, or None."""
    if not text.isascii() or "$" in text:
        text = unicodedata.normalize("NFKC", text).translate(_TIDY)
    text = text.strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if not (match := _NUMBER[mark].fullmatch(text)):
        return None
    return float((text.replace(match[1], "") if match[1] else text).replace(",", "."))


def is_number(text: str) -> bool:
    """Tell whether `text` is a number with either decimal mark."""
    return any(parse_number(text, mark) is not None for mark in ".,")


def is_plain_decimal(sample: list[str], request: Request) -> bool:
    """Tell whether `sample` holds only numbers, and shows that their decimal mark is a point."""
    missing = missing_texts(request)
    numbers = all(cell in missing or is_number(cell) for cell in sample)
    return numbers and [*_votes(Cells.of(sample), len(sample))] == ["."]


def parse_numbers(column: Column, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of a text column, and a mask of the cells that are not numbers."""
    if column.decimals is not None and not (written := np.isnan(column.decimals)).all():
        values, stray = column.decimals.copy(), np.zeros(len(written), dtype=bool)
        values[written], stray[written] = parse_numbers(column.take(written), request)
        return values, stray
    mark = _decimal_mark(column, request)
    missing = dict.fromkeys(missing_texts(request), "nan")
    folded = {text.casefold() for text in missing}
    values, stray = np.empty(len(column.rows)), np.zeros(len(column.rows), dtype=bool)
    end = 0
    for block in column.values.blocks:
        start, end = end, end + block.count(SEPARATOR) + 1
        try:
            values[start:end] = _plain(block, mark, missing)
        except ValueError:
            cells = block.split(SEPARATOR)
            known = {
                cell: math.nan if cell.strip().casefold() in folded else parse_number(cell, mark)
                for cell in set(cells)
            }
            parsed = [known[cell] for cell in cells]
            values[start:end] = np.array(parsed, dtype=float)
            stray[start:end] = [value is None for value in parsed]
    if not (request.decimal or request.thousands or stray.any()):
        _warn_of_rare_grouping(column, "." if mark == "," else ",")
    return values, stray


def _warn_of_rare_grouping(column: Column, separator: str) -> None:
    """Point at a lone 7,688 among numbers like 7.688: it may be a slip, a thousand times off."""
    if 0 < sum(block.count(separator) for block in column.values.blocks) <= len(column.rows) / 100:
        for cell in _search(_AMBIGUOUS, column.values):
            if separator in cell:
                warn(
                    f"Column {column.name!r}: the {separator!r} in {cell!r} is read as a thousands "
                    f"separator. Correct it, or confirm with {option('thousands', separator)}."
                )
                return


def _plain(block: str, mark: str, missing: dict[str, str]) -> np.ndarray:
    """Convert a block of ordinary numbers quickly, or raise ValueError."""
    if "_" in block or (mark == "," and "." in block):  # float() would take 1_0 and 1.000.
        raise ValueError
    cells = block.replace(mark, ".").split(SEPARATOR)
    return np.fromiter(map(float, map(missing.get, cells, cells)), float, len(cells))


def _decimal_mark(column: Column, request: Request) -> str:
    """Take the mark from the options, else the column, else the rest of the table."""
    if stated := request.decimal or {".": ",", ",": "."}.get(request.thousands or ""):
        return stated
    if votes := _votes(column.values, 50):
        return votes.most_common(1)[0][0]
    unclear = next(filter(is_number, _search(_AMBIGUOUS, column.values)), None)
    if unclear is None:
        return "."
    written = "," if any("," in block for block in column.values.blocks) else "."
    if request.thousands or (written == "." and column.delimiter == ","):
        return written
    if len(votes := _votes(column.neighbours, 1000)) == 1:
        return next(iter(votes))
    if written == "." and column.delimiter != ";" and not votes:
        return "."
    first = [cell for cell in islice(column.values, 1000) if cell not in missing_texts(request)]
    if 2 * sum(map(is_number, first)) < len(first):
        return "."  # Mostly words, so no number will come of it.
    position = next(i for i, cell in enumerate(column.values) if cell == unclear)
    written = "," if "," in unclear else "."
    raise column.refuse(
        position,
        f"is ambiguous: {written!r} may be the decimal mark or the thousands separator. "
        f"Give {option('decimal', written)} or {option('thousands', written)}.",
    )


def _search(pattern: re.Pattern[str], cells: Cells) -> Iterator[str]:
    for block in cells.blocks:
        if "." in block or "," in block:
            yield from (match[1] for match in pattern.finditer(f"\0{block}\0"))


def _votes(cells: Cells, limit: int) -> Counter[str]:
    """Count, for each decimal mark, the first cells that are numbers only with that mark."""
    votes: Counter[str] = Counter()
    for cell in islice(_search(_TELLING, cells), limit):
        marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return votes

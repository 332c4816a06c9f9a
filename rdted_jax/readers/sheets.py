"""Choosing among the sheets of a workbook or the data frames of an R file."""

from collections.abc import Callable
from typing import Any

from rdted_jax.errors import InputError
from rdted_jax.names import find_column, listing
from rdted_jax.readers.request import Request, option


def choose_table(names: list[str], merit: Callable[[str], Any], request: Request, kind: str) -> str:
    """Return the table that was asked for, or else the only one of the highest `merit`."""
    if not names:
        raise InputError(f"The file holds no {kind}.")
    if (sheet := request.sheet) is not None:
        by_number = isinstance(sheet, int) or (sheet not in names and str(sheet).isdecimal())
        if by_number and 1 <= int(sheet) <= len(names):
            return names[int(sheet) - 1]
        return find_column(str(sheet), names, kind=kind)
    if len(names) == 1:
        return names[0]
    merits = {name: merit(name) for name in names}
    best = [name for name in names if merits[name] == max(merits.values())]
    if len(best) > 1:
        raise InputError(
            f"The data may be in any of the {kind}s {listing(best)}. "
            f"Choose one, as in {option('sheet', best[0])}."
        )
    return best[0]

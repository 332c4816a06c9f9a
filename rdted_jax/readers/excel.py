"""Excel and OpenDocument workbooks, through calamine."""

import functools
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rdted_jax.errors import InputError
from rdted_jax.readers import layout
from rdted_jax.readers.column import Column
from rdted_jax.readers.grid import gather
from rdted_jax.readers.libraries import require
from rdted_jax.readers.request import Request
from rdted_jax.readers.sheets import choose

_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c\b(?=[^>]*\bt="e")[^>]*\br="([A-Z]+)(\d+)"[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)',
    re.DOTALL,
)


def read_excel(path: Path, request: Request) -> dict[str, Column]:
    """Return the requested columns of the sheet that has them."""
    members = _members(path)
    if members and not any(name.startswith("xl/") or name == "content.xml" for name in members):
        raise InputError("The file is a zip archive, not a workbook. Unpack it first.")
    calamine = require("python_calamine", "python-calamine", "Excel")
    with path.open("rb") as file:  # Given a path, calamine would trust its extension.
        book = calamine.CalamineWorkbook.from_filelike(file)
    load = functools.lru_cache(maxsize=1)(book.get_sheet_by_name)

    def merit(name: str) -> int:
        rows = load(name).to_python(skip_empty_area=False, nrows=layout.head_size(request))
        head = [list(map(_text, row)) for row in rows]
        if (index := layout.find_header(head, request)) is None:
            return -1
        is_table = len(layout.filled(head[index])) > 1 and index + 1 < len(head)
        return 2 * layout.has_names(head[index], request) + is_table

    worksheet = calamine.SheetTypeEnum.WorkSheet
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == worksheet]
    name = choose(names, merit, request, "sheet")
    rows = load(name).to_python(skip_empty_area=False)
    if "xl/workbook.xml" in members:
        for row, column, error in _error_cells(path, name):
            rows[row][column] = error
    return gather(iter(rows), request, text=_text)


def _text(cell: Any) -> str:
    """Spell a cell. 12.5 becomes 125e-1, which is exact and the same with either decimal mark."""
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer():
        return str(int(cell))
    whole, _, fraction = format(Decimal(repr(cell)), "f").partition(".")
    return f"{int(whole + fraction)}e-{len(fraction)}"


def _members(path: Path) -> list[str]:
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        return archive.namelist()


def _error_cells(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yield row, column and text of cells such as #DIV/0!, which calamine gives as blanks."""
    with zipfile.ZipFile(path) as archive:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        content = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if b't="e"' in content:
        for letters, row, error in _ERROR_CELL.findall(content):
            column = functools.reduce(lambda total, letter: 26 * total + letter - 64, letters, 0)
            yield int(row) - 1, column - 1, error.decode()

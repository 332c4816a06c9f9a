"""Which encoding a file's text has."""

import codecs
import re
from collections.abc import Iterable
from typing import Any

from rdted_jax.errors import InputError, warn
from rdted_jax.readers.request import option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_ESCAPED = re.compile("[\udc80-\udcff]")
# The five bytes that cp1252 leaves undefined keep their value, so distinct texts stay distinct.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}

REMEDY = f"If its letters look wrong, state the encoding, as in {option('encoding', 'cp1251')}."


def detect_encoding(start: bytes, stated: str | None) -> str:
    """Return the encoding that the first bytes of a file mark, else `stated`, else UTF-8."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if stated:
        return stated
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50 or not start.strip(b"\0"):
        raise InputError(
            "The file is neither text nor Stata, Excel, Parquet, SPSS, SAS or R data. "
            "Save it in one of these formats."
        )
    return "utf-8"


def decode(values: Iterable[Any], stated: str | None, what: str) -> list[Any]:
    """Decode the bytes among `values` as `stated`, else as UTF-8, else as cp1252 with a warning."""
    values = list(values)
    try:
        return [v.decode(stated or "utf-8") if isinstance(v, bytes) else v for v in values]
    except UnicodeError as error:
        if stated:
            other = "cp1251" if stated == "cp1252" else "cp1252"
            raise InputError(
                f"{what} is not valid {stated} text. State its encoding, as in "
                f"{option('encoding', other)}."
            ) from error
    warn(f"{what} is not UTF-8, so it is read as cp1252. {REMEDY}")
    return [
        repair(v.decode("utf-8", "surrogateescape")) if isinstance(v, bytes) else v for v in values
    ]


def is_damaged(text: str) -> bool:
    """Tell whether `text` holds bytes that were not UTF-8."""
    return not text.isascii() and bool(_ESCAPED.search(text))


def repair(text: str) -> str:
    """Read the bytes that were not UTF-8 as the Western Windows code page."""
    return text if text.isascii() else text.translate(_WESTERN)

"""Reading SPSS and SAS files, through pyreadstat."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rdted_jax.errors import InputError
from rdted_jax.readers.column import Column, columns_of
from rdted_jax.readers.libraries import require
from rdted_jax.readers.request import Request, option
from rdted_jax.readers.source import start_of

_ICONV = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "shift-jis": "shift_jis"}
_ABOUT_TEXT = re.compile("character set|encoding")  # pyreadstat has no error class for these.


def read_spss(path: Path, request: Request) -> dict[str, Column]:
    """Return the requested columns of a .sav or .zsav file. User-missing values are missing."""
    return _read(require("pyreadstat", "pyreadstat", "SPSS").read_sav, path, request)


def read_sas(path: Path, request: Request) -> dict[str, Column]:
    """Return the requested columns of a .sas7bdat or transport file."""
    library = require("pyreadstat", "pyreadstat", "SAS")
    if not start_of(path).startswith(b"HEADER RECORD"):
        return _read(library.read_sas7bdat, path, request)
    if path.stat().st_size % 80:  # A transport file has no row count to check against.
        raise EOFError("it ends inside a record")
    return _read(library.read_xport, path, request)


def _read(read: Callable[..., Any], path: Path, request: Request) -> dict[str, Column]:
    def load(**options: Any) -> Any:
        try:
            return read(str(path), encoding=_iconv_name(request.encoding), **options)
        except Exception as error:
            if not (isinstance(error, UnicodeError) or _ABOUT_TEXT.search(str(error))):
                raise
            raise InputError(
                f"The file's text cannot be read in {request.encoding or 'its own character set'} "
                f"({error}). State its encoding, as in {option('encoding', 'cp1252')}."
            ) from error

    _, metadata = load(metadataonly=True)
    frame, metadata = load(usecols=list(request.pick(metadata.column_names)))
    return columns_of(frame, metadata.variable_value_labels)


def _iconv_name(encoding: str | None) -> str | None:
    """Spell a Python codec as iconv, which pyreadstat uses, knows it."""
    if encoding is None:
        return None
    name = codecs.lookup(encoding).name.replace("iso8859", "iso-8859").replace("_", "-")
    return _ICONV.get(name, name).upper()

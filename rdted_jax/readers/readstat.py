"""SPSS and SAS files, through pyreadstat."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rdted_jax.readers.column import Column, columns_of
from rdted_jax.readers.libraries import require
from rdted_jax.readers.request import Request
from rdted_jax.readers.source import start_of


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
    _, about = read(str(path), metadataonly=True, encoding=request.encoding)
    names = list(request.pick(about.column_names))
    frame, about = read(str(path), usecols=names, encoding=request.encoding)
    return columns_of(frame, about.variable_value_labels)

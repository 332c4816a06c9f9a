"""R's .rds and .RData files, through rdata."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.readers import layout
from rdted_jax.readers.column import Column, columns_of
from rdted_jax.readers.libraries import require
from rdted_jax.readers.request import Request
from rdted_jax.readers.sheets import choose
from rdted_jax.readers.source import start_of


@dataclass
class _Frame:
    """A data frame's vectors, left as they are until one is asked for."""

    vectors: Mapping[str, Any]


@dataclass
class _Labelled:
    """A vector that haven brought from Stata or SPSS."""

    codes: Any
    labels: dict[Any, str]


def read_r(path: Path, request: Request) -> dict[str, Column]:
    """Return the requested columns of the data frame that has them."""
    rdata = require("rdata", "rdata", "R")
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": lambda vectors, _: _Frame({str(name): v for name, v in vectors.items()}),
        "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
        "POSIXct": _clock_times,
        "integer64": _long_integers,
        "haven_labelled": _labelled,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About classes, such as tibbles, read as their base class.
        extension = ".rda" if start_of(path).startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_file(path, extension=extension)
        content = rdata.conversion.convert(
            parsed, constructors, default_encoding=request.encoding or "utf-8"
        )
    objects = content if isinstance(content, dict) else {"data": content}
    frames = {str(name): v.vectors for name, v in objects.items() if isinstance(v, _Frame)}
    name = choose(
        list(frames), lambda n: layout.has_names(list(frames[n]), request), request, "data frame"
    )
    vectors = {column: frames[name][column] for column in request.pick(list(frames[name]))}
    labels = {column: v.labels for column, v in vectors.items() if isinstance(v, _Labelled)}
    return columns_of(pd.DataFrame({column: _series(v) for column, v in vectors.items()}), labels)


def _series(vector: Any) -> pd.Series:
    vector = vector.codes if isinstance(vector, _Labelled) else vector
    if isinstance(vector, np.ma.MaskedArray):
        return pd.Series(pd.array(vector.data.ravel())).mask(np.ma.getmaskarray(vector).ravel())
    if isinstance(vector, pd.api.extensions.ExtensionArray | pd.Index):
        return pd.Series(vector)
    values = np.asarray(vector)
    return pd.Series(values[:, 0] if values.shape[1:] == (1,) else values)  # As scale() returns.


def _floats(vector: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(vector).astype(float), np.nan)


def _clock_times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone)


def _long_integers(doubles: Any, _: Mapping[str, Any]) -> Any:
    """Recover the integers that bit64 keeps in the bits of doubles."""
    values = np.asarray(doubles, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)


def _labelled(codes: Any, attributes: Mapping[str, Any]) -> _Labelled:
    named = attributes.get("labels")
    if named is None or not hasattr(named, "to_series"):
        return _Labelled(codes, {})
    return _Labelled(codes, {code: str(label) for label, code in named.to_series().items()})

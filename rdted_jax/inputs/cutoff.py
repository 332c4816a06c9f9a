"""The running variable and its cutoff: dates, and scores stored in single precision."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.errors import Concern, InputError
from rdted_jax.inputs.checks import finite_number
from rdted_jax.inputs.conversion import Values, numbers
from rdted_jax.inputs.types import CutoffLabel

_DAY = pd.Timedelta(days=1)


def from_cutoff(
    name: str, column: Values, cutoff: Any, direction: float
) -> tuple[np.ndarray, CutoffLabel, list[Concern]]:
    """Return x - cutoff (in days, for dates), the cutoff to display, and any warnings."""
    if _holds_dates(column):
        moment = parse_date("cutoff", cutoff)
        try:
            elapsed = pd.to_datetime(pd.Series(column if column.ndim == 1 else column.ravel()))
            if moment.tz is None and elapsed.dt.tz is not None:
                moment = moment.tz_localize(elapsed.dt.tz)
            days = (elapsed - moment) / _DAY
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The dates in {name} cannot be compared with the cutoff ({error}). Give all of "
                "them one time zone, or none."
            ) from error
        label = moment.isoformat().removesuffix("T00:00:00")
        return days.to_numpy(np.float64, na_value=np.nan).reshape(column.shape), label, []
    if isinstance(cutoff, str | datetime.date | np.datetime64):
        raise InputError(f"cutoff is {cutoff!r}, but {name} holds no dates: give a number.")

    value = finite_number("cutoff", cutoff)
    x = numbers(name, column)
    with np.errstate(over="ignore"):
        z, single = x - value, float(np.float32(value))
    notes = []
    if single != value and np.isfinite(single):
        if is_single(column):
            z[x == single] = 0
        elif (single - value) * direction < 0 and float(str(np.float32(value))) == value:
            # A float32 score that was widened or printed in full would fall on the wrong side.
            moved = np.abs(x - single) <= 1e-14 * abs(single)
            z[moved] = 0
            if moved.any():
                message = (
                    f"{moved.sum()} row(s) of {name} equal {single!r}, the cutoff {value!r} in "
                    "single precision. They count as at the cutoff. Round x if they should not."
                )
                notes.append(Concern("single_precision", message))
    return z, value, notes


def is_single(column: Values) -> bool:
    """Say whether a column is stored as float32."""
    return column.dtype.kind == "f" and column.dtype.itemsize == 4


def parse_date(name: str, value: Any) -> pd.Timestamp:
    """Read a date. Text must be ISO 8601, since 01/02/2024 is ambiguous."""
    try:
        if isinstance(value, str):
            return pd.Timestamp(datetime.datetime.fromisoformat(value))
        if isinstance(value, datetime.date | np.datetime64) and not pd.isna(value):
            return pd.Timestamp(value)
    except ValueError:
        pass
    raise InputError(
        f"x holds dates, so {name} must be a date such as '2020-03-15', not {value!r}."
    )


def _holds_dates(column: Values) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    kind = pd.api.types.infer_dtype(np.asarray(column).ravel(), skipna=True)
    return kind in ("date", "datetime", "datetime64")

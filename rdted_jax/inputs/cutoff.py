"""The running variable, measured from its cutoff."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.errors import Concern, InputError
from rdted_jax.inputs.checks import finite_number
from rdted_jax.inputs.conversion import Values, numbers
from rdted_jax.inputs.lookup import Named
from rdted_jax.inputs.times import as_times, between, elapsed
from rdted_jax.inputs.types import CutoffLabel

# The core treats a row at the cutoff. A control row there is moved by a step that no sum can see.
_HAIR = 2.0**-900


class Rule(NamedTuple):
    """Who is treated: +1 above the cutoff or -1 below, and whether a row at it is."""

    direction: float
    inclusive: bool = True


class Distances(NamedTuple):
    """x - cutoff, and how to speak of it."""

    z: np.ndarray
    cutoff: CutoffLabel
    notes: list[Concern]
    unit: str | None = None  # of time


def from_cutoff(name: str, column: Values, cutoff: Any, rule: Rule) -> Distances:
    """Measure a column from one cutoff."""
    if (times := as_times(name, column)) is not None:
        z, label, unit = elapsed(name, times, cutoff)
        return Distances(_placed(z.reshape(column.shape), rule), label, [], unit)
    if isinstance(cutoff, str | datetime.date | np.datetime64 | pd.Period):
        raise InputError(
            f"cutoff is {cutoff!r}, but {name} holds no dates: give a number, or the name of a "
            "column in data."
        )
    direction = rule.direction if rule.inclusive else -rule.direction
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
    return Distances(_placed(z, rule), value, notes)


def from_cutoffs(x: Named, cutoffs: Named, rule: Rule) -> Distances:
    """Measure a column from each row's own cutoff."""
    times, starts = as_times(x.name, x.column), as_times(cutoffs.name, cutoffs.column)
    if times is not None and starts is not None:
        z, unit = between(x.name, times, starts)
        return Distances(_placed(z, rule), 0.0, [], unit)
    if times is not None or starts is not None:
        raise InputError(f"{x.name} and {cutoffs.name} must both hold times, or both numbers.")
    values, limits = numbers(x.name, x.column), numbers(cutoffs.name, cutoffs.column)
    with np.errstate(over="ignore", invalid="ignore"):
        z = values - limits
        if is_single(x.column) or is_single(cutoffs.column):
            z[values.astype(np.float32) == limits.astype(np.float32)] = 0
    return Distances(_placed(z, rule), 0.0, [])


def at_cutoff(z: np.ndarray) -> np.ndarray:
    """Say which rows lie exactly at the cutoff."""
    return np.abs(z) <= _HAIR


def is_single(column: Values) -> bool:
    """Say whether a column is stored as float32."""
    return column.dtype.kind == "f" and column.dtype.itemsize == 4


def _placed(z: np.ndarray, rule: Rule) -> np.ndarray:
    return z if rule.inclusive else np.where(z == 0, -rule.direction * _HAIR, z)

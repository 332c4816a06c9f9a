"""Matching rows across arguments and across fits by their pandas labels."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from rdted_jax.errors import InputError


def one_index(labelled: Iterable[tuple[str, pd.Index | None]], of: str = "rows") -> pd.Index | None:
    """Return the labels of arguments that are paired by position, which must all be the same."""
    indexes = [(name, index) for name, index in labelled if index is not None]
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise InputError(
                f"The pandas indexes of {indexes[0][0]} and {name} disagree, so their {of} may not "
                "match. Align them, or pass .to_numpy() to pair them by position."
            )
    return indexes[0][1] if indexes else None


def shared_codes(labels: Sequence[pd.Index]) -> list[np.ndarray] | None:
    """Give equal labels of several indexes one code. None if their types cannot be compared."""
    labels = [_in_order_of(labels[0], index) for index in labels]
    first, *others = labels
    if all(index.equals(first) for index in others):
        return [np.arange(len(first))] * len(labels)
    if len({_types(index) for index in labels}) > 1:
        return None
    codes = first.append(others).factorize()[0]
    return np.split(codes - codes.min(), np.cumsum([len(index) for index in labels[:-1]]))


def are_ids(indexes: Sequence[pd.Index]) -> bool:
    """Say whether equal labels imply equal units. A frame's default labels do not."""
    if all(index.is_(indexes[0]) for index in indexes):
        return True
    return named_alike(indexes) and all(
        any(index.names) or index.dtype.kind not in "iu" for index in indexes
    )


def named_alike(indexes: Sequence[pd.Index]) -> bool:
    """Say whether indexes are of one thing, by their names. Unnamed text or dates fit any name."""
    names = (
        frozenset(index.names) for index in indexes if any(index.names) or index.dtype.kind in "iu"
    )
    return len(set(names)) < 2


def _in_order_of(first: pd.Index, other: pd.Index) -> pd.Index:
    same = first.nlevels == other.nlevels == len(set(first.names) & set(other.names)) > 1
    return other.reorder_levels(first.names) if same else other


def _types(index: pd.Index) -> tuple[str, ...]:
    def type_of(level: pd.Index) -> str:
        values = pd.Index(np.asarray(level.dropna()[:100], object)).infer_objects()
        if pd.api.types.is_numeric_dtype(values):
            return "number"
        zoned = getattr(values, "tz", None)
        return f"{values.inferred_type} zoned" if zoned else values.inferred_type

    return tuple(type_of(index.get_level_values(j)) for j in range(index.nlevels))

"""Base classes that results share: they hand out copies, and print as sentences and a table."""

from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdted_jax.core.arrays import tree_map
from rdted_jax.docstrings import internal_names

_MUTABLE = np.ndarray, pd.DataFrame, pd.Series
_MUTABLE_OR_CONTAINER = *_MUTABLE, tuple, list, dict


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, _MUTABLE) else value


class Sealed:
    """A result whose public attributes give copies, so that changing one does not change it.

    Read-only arrays would be cheaper, but would break code that writes to what it is given.
    A class lists in `_INTERNAL` the members that are for the package's other modules, and not for
    users. Those are not copied, documented or offered for completion.
    """

    if not TYPE_CHECKING:  # to a type checker, this would make every name an attribute

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            if name[0] == "_" or not isinstance(value, _MUTABLE_OR_CONTAINER):
                return value
            if name in internal_names(type(self)):
                return value
            return value.copy() if type(value) is np.ndarray else tree_map(_copied, value)

    def __dir__(self) -> list[str]:
        kind: Any = type(self)
        return [name for name in super().__dir__() if name not in internal_names(kind)]


def field_of(part: str, name: str, doc: str) -> Any:
    """Return a property that reads a field of one of a result's parts."""
    return property(attrgetter(f"{part}.{name}"), doc=doc)

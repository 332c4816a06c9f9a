"""Base classes that results share: they hand out copies, and print as sentences and a table."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from rdted_jax.core.arrays import tree_map
from rdted_jax.docstrings import internal_names
from rdted_jax.signatures import public
from rdted_jax.typeset.formats import Text
from rdted_jax.typeset.tables import Format, Section, check_style, section_table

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


def forwarded_field(part: str, name: str, doc: str) -> Any:
    """Return a property that reads a field of one of a result's parts."""
    return property(attrgetter(f"{part}.{name}"), doc=doc)


@public
class TabularResult:
    """A mixin that gives `summary` and `table` to a result that defines `section`."""

    _INTERNAL: ClassVar[tuple[str, ...]] = ("section",)

    def section(self, digits: int = 3) -> Section:
        """Return the result's sentences and the cells of its table."""
        raise NotImplementedError

    def summary(self) -> str:
        """Return the result as text: its conclusions, above its table."""
        return Text(self.section().text())

    def table(
        self,
        format: Format = "markdown",
        digits: int = 3,
        *,
        notes: str | Sequence[str] | None = (),
    ) -> str:
        """Return a table for a paper, with the result's conclusions as its note.

        Args:
            digits: Significant digits.
        """
        user_notes = check_style(format, digits, notes)
        return section_table(self.section(digits), format, user_notes)

    def __repr__(self) -> str:
        return str(self.summary())

"""What a result that is sentences and one table offers: a summary, and a table for a paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from rdted_jax.signatures import public
from rdted_jax.typeset.formats import Text
from rdted_jax.typeset.markup import Section
from rdted_jax.typeset.tables import Format, check_style, section_table


@public
class Tabular:
    """A mixin for whatever has a `_section`."""

    _INTERNAL: ClassVar[tuple[str, ...]] = ("section",)

    def section(self, digits: int = 3) -> Section:
        raise NotImplementedError

    def summary(self) -> str:
        """Return its sentences above its table, as text."""
        return Text(self.section().text())

    def table(
        self,
        format: Format = "markdown",
        digits: int = 3,
        *,
        notes: str | Sequence[str] | None = (),
    ) -> str:
        """Return a table for a paper, with its sentences as the note.

        Args:
            digits: Significant digits.
        """
        said = check_style(format, digits, notes)
        return section_table(self.section(digits), format, said)

    def __repr__(self) -> str:
        return str(self.summary())

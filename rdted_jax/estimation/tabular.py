"""What a result that is sentences and one table offers: a summary, and a table for a paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from rdted_jax.signatures import public
from rdted_jax.typeset.formats import Text
from rdted_jax.typeset.tables import Format, Section, check_style, section_table


@public
class Tabular:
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

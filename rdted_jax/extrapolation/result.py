"""Average effects away from the cutoff, as users get them. Its methods only hand on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Unpack

import pandas as pd

from rdted_jax.errors import Concern
from rdted_jax.estimation.inference import Inference
from rdted_jax.estimation.places import Scale
from rdted_jax.estimation.sealed import Sealed
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.extrapolation.assumptions import Wording
from rdted_jax.extrapolation.text import extrapolation_table, extrapolation_text
from rdted_jax.inputs.types import FilePath, Pair
from rdted_jax.options import choice
from rdted_jax.signatures import public
from rdted_jax.typeset.atomic import write_atomically
from rdted_jax.typeset.captions import Captions, captioned
from rdted_jax.typeset.formats import Text
from rdted_jax.typeset.json_text import dumps
from rdted_jax.typeset.style import new_axes
from rdted_jax.typeset.tables import Format, check_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@public
@dataclass(frozen=True, eq=False, repr=False)
class Extrapolation(Sealed):
    """The average effect in stretches of the score, by assumption. `Fit.extrapolate` makes it.

    In a fuzzy design its tables have a column `of`: the effect of "eligibility" over all rows, or
    that of the treatment over "compliers" or over "all" rows.

    Attributes:
        share: The weighted share of the rows in some stretch.
        outcome_range: The outcome's range, if it is known.
    """

    _INTERNAL: ClassVar[tuple[str, ...]] = (
        "rows",
        "test_rows",
        "edges",
        "at_cutoff",
        "bounded",
        "wording",
        "untried",
        "verdict",
        "scale",
        "alpha",
        "title",
        "standing",
        "union_rows",
        "json_content",
    )

    # A row per quantity, assumption and stretch. Beside the public columns: `stretch`, its place,
    # and `reason`, why the row is withheld.
    rows: pd.DataFrame
    test_rows: pd.DataFrame
    edges: list[Pair]  # of each stretch, from the cutoff
    share: float
    at_cutoff: dict[str, Inference]  # by quantity
    bounded: dict[str, bool]  # whether those intervals stand
    wording: dict[str, Wording]  # of the assumptions that were run, filled in
    untried: list[str]  # what further arguments would add
    verdict: Verdict
    scale: Scale
    alpha: float
    outcome_range: Pair | None
    title: str  # of the fit

    def standing(self) -> pd.DataFrame:
        """Return the rows that make a claim."""
        return self.rows[self.rows.lower.notna() & (self.rows.withheld == "")]

    def union_rows(self) -> pd.DataFrame:
        """Return, for each quantity and stretch, the least interval around all that stand."""
        return (
            self.standing()
            .groupby(["of", "stretch"], sort=False)
            .agg(
                low=("low", "first"),
                high=("high", "first"),
                lower=("lower", "min"),
                upper=("upper", "max"),
                assumptions=("assumption", ", ".join),
            )
            .reset_index()
        )

    @property
    def assumptions(self) -> dict[str, str]:
        """Those that were run, each with what it says."""
        return {name: one.statement for name, one in self.wording.items()}

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """Reasons for care: the fit's, and its own."""
        return self.verdict.concerns

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of `concerns`."""
        return tuple(concern.message for concern in self.concerns)

    def tidy(self) -> pd.DataFrame:
        """Return a row per assumption and stretch. One assumption's intervals all hold together.

        `breakdown` is the violation that would overturn a row's sign, and `allowed` the largest
        that the data allow. A `refuted` row has no interval, and `note` says why any other has
        none. The estimate of `monotone` is a bound. If a concern withholds some rows, an added
        column `withheld` names it.
        """
        rows = self.rows
        return self._shown(rows, "stretch", "reason", *["withheld"] * (not rows.withheld.any()))

    def tests(self) -> pd.DataFrame:
        """Return a row per test. It refutes where its p-value is below its `level`."""
        return self._shown(self.test_rows, "stretches")

    def union(self) -> pd.DataFrame:
        """Return for each stretch what holds if any one of the standing assumptions does.

        Leaving out the refuted ones can cost coverage, up to the level of their tests.
        """
        return self._shown(self.union_rows(), "stretch")

    def summary(self) -> str:
        """Give each assumption's answer, its test, and what that test could miss."""
        return Text(extrapolation_text(self, self.title))

    def table(
        self,
        format: Format = "markdown",
        digits: int = 3,
        *,
        notes: str | Sequence[str] | None = (),
    ) -> str:
        """Return the intervals and the tests as a table for a journal.

        Args:
            digits: Decimals.
        """
        said = check_style(format, digits, notes)
        return extrapolation_table(self, format, digits, said)

    def to_json(self, path: FilePath | None = None) -> str:
        """Return the tables and the concerns as JSON. An infinite end of an interval is null.

        Args:
            path: A file to write it to as well.
        """
        text = dumps(self.json_content() | {"table": self.tidy().to_dict("records")})
        if path is not None:
            write_atomically(path, text + "\n")
        return text

    def plot(
        self,
        of: Literal["eligibility", "compliers", "all"] | None = None,
        ax: Axes | None = None,
        **captions: Unpack[Captions],
    ) -> Figure | Axes:
        """Draw the intervals along the score, beside the effect at the cutoff.

        Args:
            of: In a fuzzy design, one quantity to draw alone; on `ax`, by default the first.
        """
        from rdted_jax.extrapolation.figure import plot_all, plot_quantity

        if of is None and ax is None:
            return captioned(plot_all(self), **captions)
        known = list(self.rows.of.unique())
        quantity = known[0] if of is None or known == [""] else choice("of", of, known)
        return captioned(plot_quantity(self, quantity, ax or new_axes()[0]), **captions)

    def __repr__(self) -> str:
        return str(self.summary())

    def json_content(self) -> dict[str, Any]:
        content = {
            key: getattr(self, key) for key in ("share", "outcome_range", "assumptions", "concerns")
        }
        tables = {"tests": self.tests(), "union": self.union()}
        content |= {name: table.to_dict("records") for name, table in tables.items()}
        return {"alpha": self.alpha} | content

    def _shown(self, table: pd.DataFrame, *hidden: str) -> pd.DataFrame:
        sharp = self.scale.labels.treatment is None
        return table.drop(columns=[*hidden, *["of"] * sharp])

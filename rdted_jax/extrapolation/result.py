"""The result of `Fit.extrapolate`: average effects away from the cutoff, by assumption."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Unpack

import pandas as pd

from rdted_jax.argument_types import FilePath, Pair
from rdted_jax.errors import Concern
from rdted_jax.estimation.inference import Inference
from rdted_jax.estimation.result_bases import Sealed
from rdted_jax.estimation.running_scale import RunningScale
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.extrapolation.assumptions import Wording
from rdted_jax.extrapolation.text import extrapolation_table, extrapolation_text
from rdted_jax.options import choice
from rdted_jax.signatures import public
from rdted_jax.typeset.atomic import write_atomically
from rdted_jax.typeset.figures import Captions, captioned, new_axes
from rdted_jax.typeset.formats import Text
from rdted_jax.typeset.json_text import dumps
from rdted_jax.typeset.tables import Format, check_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@public
@dataclass(frozen=True, eq=False, repr=False)
class Extrapolation(Sealed):
    """The average effect in ranges of the running variable, under each of several assumptions.

    `Fit.extrapolate` returns it. The assumptions are:

    - `smooth`: a bounded third derivative (Armstrong and Kolesár, 2020).
    - `monotone`: monotonicity of the counterfactual mean, which gives a bound.
    - `linear`: a linear treatment effect (Dong and Lewbel, 2015; Okamoto, 2025).
    - `same_effect`: a constant effect given covariates, estimated as by Calonico, Cattaneo,
      Farrell, Palomba and Titiunik (2025).
    - `ignorable_score`: conditional independence (Angrist and Rokkanen, 2015).
    - `parallel_outcome`: parallel trends with a pretest (Wing and Cook, 2013).
    - `parallel_groups`: constant bias between groups with different cutoffs (Cattaneo, Keele,
      Titiunik and Vazquez-Bare, 2021).
    - `ignorable_takeup`: external validity across compliance types (Bertanha and Imbens, 2020).

    The intervals and breakdown points are this package's extensions. In a fuzzy design the tables
    have a column `of`: the effect of "eligibility" over all observations, or that of the treatment
    over "compliers" or over "all" observations.

    Attributes:
        share: The weighted share of the observations that lie in some range.
        outcome_range: The outcome's range, if it is known.

    Examples:
        >>> import rdted_jax as rd
        >>> fit = rd.fit("y", "x", data=rd.draw("dgp2", n=2000))
        >>> result = fit.extrapolate([(0, 0.1), (0.1, 0.2)], assume="linear")
        >>> result.tidy()[["assumption", "low", "high"]].to_numpy().tolist()
        [['linear', 0.0, 0.1], ['linear', 0.1, 0.2]]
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

    # A row per quantity, assumption and range. Beside the public columns: `range_index`,
    # and `reason`, why the row is withheld.
    rows: pd.DataFrame
    test_rows: pd.DataFrame
    edges: list[Pair]  # of each range, from the cutoff
    share: float
    at_cutoff: dict[str, Inference]  # by quantity
    bounded: dict[str, bool]  # whether those intervals stand
    wording: dict[str, Wording]  # of the assumptions that were run, filled in
    untried: list[str]  # what further arguments would add
    verdict: Verdict
    scale: RunningScale
    alpha: float
    outcome_range: Pair | None
    title: str  # of the fit

    def standing(self) -> pd.DataFrame:
        """Return the rows that have an interval which is neither refuted nor withheld."""
        return self.rows[self.rows.lower.notna() & (self.rows.withheld == "")]

    def union_rows(self) -> pd.DataFrame:
        """Return, for each quantity and range, the hull of the standing intervals."""
        return (
            self.standing()
            .groupby(["of", "range_index"], sort=False)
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
        """The statement of each assumption that was run, by its name."""
        return {name: wording.statement for name, wording in self.wording.items()}

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """The concerns of the fit, and those of the extrapolation."""
        return self.verdict.concerns

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of `concerns`."""
        return tuple(concern.message for concern in self.concerns)

    def tidy(self) -> pd.DataFrame:
        """Return a row per assumption and range. An assumption's intervals are simultaneous.

        `breakdown` is the violation that would overturn a row's sign, and `allowed` the largest
        that the data allow. A `refuted` row has no interval, and `note` says why any other has
        none. The estimate of `monotone` is a bound. If a concern withholds some rows, an added
        column `withheld` names it.
        """
        table = self._shown(self.rows, "range_index", "reason")
        return table if table.withheld.any() else table.drop(columns="withheld")

    def tests(self) -> pd.DataFrame:
        """Return a row per test. It refutes where its p-value is below its `level`."""
        return self._shown(self.test_rows, "ranges")

    def union(self) -> pd.DataFrame:
        """Return for each range what holds if any one of the standing assumptions does.

        Leaving out the refuted ones can cost coverage, up to the level of their tests.
        """
        return self._shown(self.union_rows(), "range_index")

    def summary(self) -> str:
        """Return a text with each assumption's intervals, its test, and what that could miss."""
        return Text(extrapolation_text(self))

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
        footnotes = check_style(format, digits, notes)
        return extrapolation_table(self, format, digits, footnotes)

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
        """Draw the intervals along the running variable, beside the effect at the cutoff.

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
        """Return what `to_json` writes, without the table of intervals."""
        content = {
            key: getattr(self, key) for key in ("share", "outcome_range", "assumptions", "concerns")
        }
        tables = {"tests": self.tests(), "union": self.union()}
        content |= {name: table.to_dict("records") for name, table in tables.items()}
        return {"alpha": self.alpha} | content

    def _shown(self, table: pd.DataFrame, *hidden: str) -> pd.DataFrame:
        if self.scale.labels.treatment is None:
            hidden = (*hidden, "of")
        return table.drop(columns=list(hidden))

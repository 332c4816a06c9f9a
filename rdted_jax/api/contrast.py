"""One fit less another."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from rdted_jax import defaults
from rdted_jax.analysis.inference import wald
from rdted_jax.analysis.inference.band import Line, announced
from rdted_jax.codes import Claim
from rdted_jax.display.family import contrast_text
from rdted_jax.docstrings import described
from rdted_jax.errors import Concern, warn_of
from rdted_jax.inputs.types import Window
from rdted_jax.results.band import Band
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import WaldTest
from rdted_jax.results.region import Region
from rdted_jax.results.sealed import Sealed, field_of
from rdted_jax.results.verdict import Judge, judged
from rdted_jax.typeset.captions import Captions, captioned
from rdted_jax.typeset.formats import Text
from rdted_jax.typeset.style import one_or_all

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@described
@dataclass(frozen=True, eq=False, repr=False)
class Contrast(Sealed):
    """The difference between two fits' (effect, TED). Its inference allows for small samples."""

    _line: Line
    _first: FitRecord  # in whose x it is told
    _shared: bool
    _judge: Judge

    estimate = field_of("_line", "pair.values", "The difference of the conventional estimates.")
    estimate_bc = field_of(
        "_line", "pair.corrected", "That of the corrected ones, which tests use."
    )
    cov = field_of("_line", "pair.cov", "Its robust covariance, which allows for shared units.")
    dof = field_of("_line", "pair.dof", "The fits' lesser degrees of freedom, if any is known.")

    @property
    def withheld(self) -> tuple[Concern, ...]:
        """The concerns under which its tests do not stand; none if they do."""
        return self._judge(Claim.TESTS).against(Claim.TESTS)

    def tidy(self) -> pd.DataFrame:
        """Return a row for the effect and one for the TED, as a fit does."""
        return self._judge(Claim.TESTS).marked(self._table(), Claim.TESTS)

    def test(self, effect: float | None = None, ted: float | None = None) -> WaldTest:
        """Test a difference in the effect, in the TED, or in both. By default, that both are 0."""
        warn_of(self.withheld)
        return wald.wald_test(self._line.pair, effect, ted)

    def region(self, alpha: float | None = None) -> Region:
        """Return the joint confidence ellipse of both differences."""
        return judged(self._line.region(alpha), self._judge)

    def band(
        self,
        window: Window | None = None,
        *,
        curvature: float = 0.0,
        alpha: float | None = None,
        points: int = defaults.POINTS,
    ) -> Band:
        """Return the uniform band of the difference; by default on both fits' common window."""
        own = self._line.band(window, curvature, alpha, points)
        return judged(announced(own, window), self._judge)

    def summary(self) -> str:
        """Say how the two fits differ."""
        table, verdict = self._table(), self._judge(Claim.BAND)
        return Text(contrast_text(self._first, table, self.band(), verdict, self._shared))

    def plot(
        self, panel: str | None = None, ax: Axes | None = None, **captions: Unpack[Captions]
    ) -> Figure | Axes:
        """Return a figure of both panels, or the axes of one.

        Args:
            panel: "region" or "band".
        """

        def draw(name: str, ax: Axes) -> Axes:
            if name == "band":
                return self.band().plot(ax, ylabel="Difference in the effect")
            return self.region().plot(
                ax, xlabel="Difference in the effect", ylabel="Difference in the TED"
            )

        return captioned(one_or_all(draw, ("region", "band"), panel, ax), **captions)

    def _table(self) -> pd.DataFrame:
        return wald.table_of(wald.inferences(self._line.pair, self._line.alpha))

    def __repr__(self) -> str:
        return str(self.summary())

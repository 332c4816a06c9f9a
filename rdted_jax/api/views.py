"""The small results as users get them: a record, with the methods that display it.

Figures are imported on use, since Matplotlib takes longer to load than a fit takes to run.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

from rdted_jax.display.formats import Text
from rdted_jax.display.policy import describe_change
from rdted_jax.display.two_cutoffs import two_cutoffs_text
from rdted_jax.display.validity import describe
from rdted_jax.results.band import BandRecord
from rdted_jax.results.influence import InfluenceRecord
from rdted_jax.results.policy import CutoffChangeRecord
from rdted_jax.results.region import AndersonRubinRecord, RegionRecord
from rdted_jax.results.two_cutoffs import TwoCutoffsRecord
from rdted_jax.results.validity import BinsRecord, DensityRecord, RefitsRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

View = TypeVar("View")


def view(kind: type[View], record: Any, **changes: Any) -> View:
    """Return `record` as its subclass `kind`."""
    return kind(**vars(record) | changes)


class Region(RegionRecord):
    """The confidence ellipse, centred on the bias-corrected estimates."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the ellipse, on `ax` if given."""
        from rdted_jax.display.figures.regions import plot_region

        return plot_region(self, ax)


class AndersonRubinRegion(AndersonRubinRecord):
    """A region that keeps its level however weak the first stage is. It may be unbounded."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the region over the outline of the ellipse, on `ax` if given."""
        from rdted_jax.display.figures.regions import plot_anderson_rubin

        return plot_anderson_rubin(self, ax)


class Band(BandRecord):
    """A band that covers the effect on the whole `window` at once, if it is linear there.

    With `curvature` M it assumes only that |τ″| ≤ M. x is measured from the cutoff.
    """

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the band and the conventional line, on `ax` if given."""
        from rdted_jax.display.figures.bands import plot_band

        return plot_band(self, ax)


class CutoffChange(CutoffChangeRecord):
    """The rows between the old and the new cutoff, and the consequences of moving them."""

    def __repr__(self) -> str:
        return describe_change(self)


class Influence(InfluenceRecord):
    """Each row's influence in `scores`, and the smallest overturning sets that were found."""

    def plot(self, statistic: str = "effect", ax: Axes | None = None) -> Axes:
        """Draw one column of `scores` against x, marking the overturning rows."""
        from rdted_jax.display.figures.influence import plot_influence

        return plot_influence(self, statistic, ax)

    def __repr__(self) -> str:
        return self.table().to_string(index=False)


class TwoCutoffs(TwoCutoffsRecord):
    """The first group's effect between the cutoffs, under two assumptions other than linearity."""

    band: Band

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the three extrapolations between the cutoffs, each with its band."""
        from rdted_jax.display.figures.bands import plot_two_cutoffs

        return plot_two_cutoffs(self, ax)

    def summary(self) -> str:
        """Return the comparison at the far end as text."""
        return Text(two_cutoffs_text(self))

    def __repr__(self) -> str:
        return two_cutoffs_text(self)


class DensityTest(DensityRecord):
    """The test of a jump in the density of x, with exact `binomial` tests in narrow windows."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the histogram near the cutoff, with both sides' estimates."""
        from rdted_jax.display.figures.validity import plot_density

        return plot_density(self, ax)

    def __repr__(self) -> str:
        return describe(self).text()


class Bins(BinsRecord):
    """Binned means over the whole range of x, which is measured from the cutoff."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the means, their intervals and each side's global polynomial."""
        from rdted_jax.display.figures.validity import plot_bins

        return plot_bins(self, ax)

    def __repr__(self) -> str:
        return describe(self).text()


class Refits(RefitsRecord):
    """A balance, placebo or donut check: a row per refit."""

    def plot(self, term: str | None = None, ax: Axes | None = None) -> Figure | Axes:
        """Draw both of its `terms`, or one on `ax`."""
        from rdted_jax.display.figures.validity import plot_refits

        return plot_refits(self, term, ax)

    def __repr__(self) -> str:
        return describe(self).text()

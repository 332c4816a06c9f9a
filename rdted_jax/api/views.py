"""The small results as users get them: a record, with the methods that display it.

Figures are imported on use, since Matplotlib takes longer to load than a fit takes to run.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar, Unpack

from rdted_jax.display.captions import Captions, captioned
from rdted_jax.display.formats import Text
from rdted_jax.display.policy import describe_change
from rdted_jax.display.two_cutoffs import two_cutoffs_text
from rdted_jax.display.validity import describe
from rdted_jax.errors import warn_of
from rdted_jax.results.band import BandRecord, Interval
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

    def plot(self, ax: Axes | None = None, **captions: Unpack[Captions]) -> Axes:
        """Draw the ellipse, on `ax` if given.

        It takes a `title`, an `xlabel` and a `ylabel`.
        """
        from rdted_jax.display.figures.regions import plot_region

        return captioned(plot_region(self, ax), **captions)


class AndersonRubinRegion(AndersonRubinRecord):
    """A region that keeps its level however weak the first stage is. It may be unbounded."""

    def plot(self, ax: Axes | None = None, **captions: Unpack[Captions]) -> Axes:
        """Draw the region over the outline of the ellipse, on `ax` if given.

        It takes a `title`, an `xlabel` and a `ylabel`.
        """
        from rdted_jax.display.figures.regions import plot_anderson_rubin

        return captioned(plot_anderson_rubin(self, ax), **captions)


class Band(BandRecord):
    """A band that covers the effect on the whole `window` at once, if it is linear there.

    With `curvature` M it assumes only that |τ″| ≤ M. x is measured from the cutoff.
    """

    def excludes_zero(self) -> list[Interval]:
        """Return the intervals on which the band excludes zero. If it is `withheld`, this warns."""
        warn_of(self.withheld)
        return super().excludes_zero()

    def plot(self, ax: Axes | None = None, **captions: Unpack[Captions]) -> Axes:
        """Draw the band and the conventional line, on `ax` if given.

        It takes a `title`, an `xlabel` and a `ylabel`.
        """
        from rdted_jax.display.figures.bands import plot_band

        return captioned(plot_band(self, ax), **captions)


class CutoffChange(CutoffChangeRecord):
    """The rows between the old and the new cutoff, and the consequences of moving them."""

    def __repr__(self) -> str:
        return describe_change(self)


class Influence(InfluenceRecord):
    """Each row's influence in `scores`, and the smallest overturning sets that were found."""

    def plot(
        self, statistic: str = "effect", ax: Axes | None = None, **captions: Unpack[Captions]
    ) -> Axes:
        """Draw one column of `scores` against x, marking the overturning rows.

        It takes a `title`, an `xlabel` and a `ylabel`.
        """
        from rdted_jax.display.figures.influence import plot_influence

        return captioned(plot_influence(self, statistic, ax), **captions)

    def __repr__(self) -> str:
        return self.table().to_string(index=False)


class TwoCutoffs(TwoCutoffsRecord):
    """The first group's effect between the cutoffs, under two assumptions other than linearity."""

    band: Band

    def plot(self, ax: Axes | None = None, **captions: Unpack[Captions]) -> Axes:
        """Draw the three extrapolations between the cutoffs, each with its band.

        It takes a `title`, an `xlabel` and a `ylabel`.
        """
        from rdted_jax.display.figures.bands import plot_two_cutoffs

        return captioned(plot_two_cutoffs(self, ax), **captions)

    def summary(self) -> str:
        """Return the comparison at the far end as text."""
        return Text(two_cutoffs_text(self))

    def __repr__(self) -> str:
        return two_cutoffs_text(self)


class DensityTest(DensityRecord):
    """The test of a jump in the density of x, with exact `binomial` tests in narrow windows."""

    def plot(self, ax: Axes | None = None, **captions: Unpack[Captions]) -> Axes:
        """Draw the histogram near the cutoff, with both sides' estimates.

        It takes a `title`, an `xlabel` and a `ylabel`.
        """
        from rdted_jax.display.figures.validity import plot_density

        return captioned(plot_density(self, ax), **captions)

    def __repr__(self) -> str:
        return describe(self).text()


class Bins(BinsRecord):
    """Binned means over the whole range of x, which is measured from the cutoff."""

    def plot(self, ax: Axes | None = None, **captions: Unpack[Captions]) -> Axes:
        """Draw the means, their intervals and each side's global polynomial.

        It takes a `title`, an `xlabel` and a `ylabel`.
        """
        from rdted_jax.display.figures.validity import plot_bins

        return captioned(plot_bins(self, ax), **captions)

    def __repr__(self) -> str:
        return describe(self).text()


class Refits(RefitsRecord):
    """A balance, placebo or donut check: a row per refit."""

    def plot(
        self, term: str | None = None, ax: Axes | None = None, **captions: Unpack[Captions]
    ) -> Figure | Axes:
        """Draw both of its `terms`, or one on `ax`.

        It takes a `title`, an `xlabel` and a `ylabel`.
        """
        from rdted_jax.display.figures.validity import plot_refits

        return captioned(plot_refits(self, term, ax), **captions)

    def __repr__(self) -> str:
        return describe(self).text()

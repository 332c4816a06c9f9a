"""The uniform band of the effect over a numeric moderator."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rdted_jax.errors import warn, warn_of
from rdted_jax.estimation.band import Band
from rdted_jax.estimation.ranges import Interval, band_frame, band_section, draw_band
from rdted_jax.estimation.sealed import field_of
from rdted_jax.estimation.tabular import Tabular
from rdted_jax.estimation.verdict import LinearInModerators
from rdted_jax.inputs.single_values import computable, finite_numbers
from rdted_jax.inputs.types import Pair
from rdted_jax.signatures import public
from rdted_jax.typeset.captions import Captions, captioned
from rdted_jax.typeset.formats import TERMS, percent
from rdted_jax.typeset.markup import Section
from rdted_jax.typeset.style import BLUE, finish, new_axes, zero_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public
@dataclass(frozen=True, eq=False, repr=False)
class ModeratorBand(LinearInModerators, Tabular):
    """A band that covers the effect or the TED at all values of a moderator, if it is linear.

    Attributes:
        name: The moderator. Others stand at their means at the cutoff.
        term: "effect" or "ted".
        window: The (low, high) values of the moderator between which it holds.
    """

    _INTERNAL: ClassVar[tuple[str, ...]] = ("centre", "draw", "finish_axes")

    name: str
    term: str
    window: Pair
    _band: Band = field(repr=False)  # over the moderator less `_centre`, which keeps its digits
    centre: float = field(repr=False)

    critical_value = field_of("_band", "critical_value", "The multiple of the standard error.")
    alpha = field_of("_band", "alpha", "One minus the confidence level.")
    estimate = field_of("_band", "estimate", "The conventional line at `x`.")
    estimate_bc = field_of("_band", "estimate_bc", "The corrected line at `x`: the band's centre.")
    lower = field_of("_band", "lower", "The lower edge at `x`.")
    upper = field_of("_band", "upper", "The upper edge at `x`.")

    @property
    def x(self) -> np.ndarray:
        """A grid of the moderator's values over the window."""
        return self._band.x + self.centre

    def at(self, x: ArrayLike) -> tuple[Any, Any]:
        """Return (lower, upper) at any values. Outside the window it warns.

        Args:
            x: Values of the moderator.
        """
        values, (low, high) = finite_numbers("x", x, f"values of {self.name}"), self.window
        if np.any(computable("x", values) < low) or np.any(values > high):
            warn(f"The band holds for {self.name} from {low:g} to {high:g}, and x goes beyond.")
        return self._band.edges(values - self.centre)

    def excludes_zero(self) -> list[Interval]:
        """Return the moderator's intervals on which the band excludes zero, within the data.

        A `share` is one of the rows within h. If the band is `withheld`, this warns.
        """
        warn_of(self.withheld)
        signs = self._band.signs()
        return [replace(s, low=s.low + self.centre, high=s.high + self.centre) for s in signs]

    def tidy(self) -> pd.DataFrame:
        """Return a row per point of `x`."""
        return band_frame(self, "estimate_bc")

    def plot(self, ax: Axes | None = None, **captions: Unpack[Captions]) -> Axes:
        """Draw the band and the conventional line, on `ax` if given."""
        return captioned(self.finish_axes(self.draw(ax or new_axes()[0])), **captions)

    def section(self, digits: int = 3) -> Section:
        term = "effect" if self.term == "effect" else "TED"
        subject = f"the {term} on {self._band.labels.y}, if it is linear in {self.name}"
        return band_section(self, self.name, subject, digits)

    def draw(self, ax: Axes) -> Axes:
        draw_band(ax, self, BLUE, "Band, if it is linear", "Linear fit")
        zero_line(ax)
        ax.margins(x=0)
        return ax

    def finish_axes(self, ax: Axes) -> Axes:
        title = "No band" if self.withheld else f"{percent(self.alpha)} uniform band"
        return finish(ax, title, self.name, f"{TERMS[self.term]} on {self._band.labels.y}")

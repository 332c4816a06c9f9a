"""The checks of a design, together."""

from typing import NamedTuple

from rdted_jax.results.bins import Bins
from rdted_jax.results.density import DensityTest
from rdted_jax.results.refits import Refits


class Validity(NamedTuple):
    """All checks of one design. Text in place of a result says why there is none."""

    density: DensityTest | str
    bins: Bins | str
    balance: Refits | str
    placebo: Refits | str
    donut: Refits | str

"""The one trip that data makes: sample, table, bandwidths, estimate.

Every function here takes data that is already in the sorted layout.
"""

from typing import NamedTuple

from rdted_jax.core.arrays import Array, xp
from rdted_jax.core.cascade import table_order
from rdted_jax.core.estimator import Estimate, estimate_at
from rdted_jax.core.sample import Data, check_sample
from rdted_jax.core.selectors import Selection
from rdted_jax.core.table import Table, tabulate
from rdted_jax.options import Spec


class Knobs(NamedTuple):
    """The traced settings of a fit. NaN in `h`, `b` or `window` asks for the default."""

    cutoff: Array
    direction: Array  # +1 if the right side is treated, -1 if the left is
    h: Array
    b: Array
    window: Array

    @classmethod
    def unpack(cls, packed: Array) -> "Knobs":
        """Split a vector that holds the fields in order; one transfer is cheaper than five."""
        return cls(packed[0], packed[1], packed[2:4], packed[4:6], packed[6:8])


def prepare_given(data: Data, knobs: Knobs, spec: Spec) -> tuple[Table, Array]:
    """Tabulate a dataset for fits at the bandwidths in `knobs`, and return its status."""
    sample, status = check_sample(data, knobs.cutoff, knobs.direction, spec)
    return tabulate(sample, spec, spec.q, xp.maximum(knobs.h, knobs.b).max()), status


def prepare_selection(
    data: Data, cutoff: Array, direction: Array, names: tuple[str, ...], spec: Spec
) -> tuple[Table, Selection]:
    """Tabulate a dataset and run the cascades that the named selectors need."""
    sample, status = check_sample(data, cutoff, direction, spec)
    table = tabulate(sample, spec, table_order(spec))
    return table, Selection(sample, table, status, names, spec)


def run_fit(data: Data, knobs: Knobs, bwselect: str | None, spec: Spec) -> Estimate:
    """Fit one dataset, at the bandwidths of `bwselect` or, if that is None, at the given ones."""
    cutoff, direction, h, b, window = knobs
    if bwselect is None:
        table, status = prepare_given(data, knobs, spec)
    else:
        table, selection = prepare_selection(data, cutoff, direction, (bwselect,), spec)
        h, selected_b, status = selection.bandwidths(bwselect, window)
        b = xp.where(xp.isnan(b), selected_b, b)
    return estimate_at(table, h, b, cutoff, direction, status, spec)


def run_linearity(data: Data, knobs: Knobs, effect: Array, spec: Spec) -> Estimate:
    """Estimate (τ, τ′, τ″) at the bandwidth that suits τ″. It needs p ≥ 2.

    A fuzzy design selects as a sharp one on y - `effect`·t.
    """
    sample, status = check_sample(data, knobs.cutoff, knobs.direction, spec)
    table = tabulate(sample, spec, table_order(spec))
    h, b, status = Selection(sample, table, status, ["mserd"], spec, 2, effect).bandwidths("mserd")
    return estimate_at(table, h, b, knobs.cutoff, knobs.direction, status, spec, derivatives=3)

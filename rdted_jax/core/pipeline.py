"""The one trip that data makes: sample, table, bandwidths, estimate.

Every function here takes data that is already in the sorted layout.
"""

from rdted_jax.core.arrays import Array, xp
from rdted_jax.core.bandwidth.cascade import table_order
from rdted_jax.core.bandwidth.selectors import Selection
from rdted_jax.core.fitting.estimator import Estimate, estimate_at
from rdted_jax.core.knobs import Knobs
from rdted_jax.core.sample.rows import Data, check_sample
from rdted_jax.core.sample.table import Table, tabulate
from rdted_jax.options import Spec


def prepare_given(data: Data, knobs: Knobs, spec: Spec) -> tuple[Table, Array]:
    """Tabulate a dataset for fits at the bandwidths in `knobs`, and return its status."""
    sample, status = check_sample(data, knobs.cutoff, knobs.direction, spec)
    return tabulate(sample, spec, spec.q, xp.maximum(knobs.h, knobs.b).max()), status


def prepare_selection(
    data: Data, knobs: Knobs, names: tuple[str, ...], spec: Spec
) -> tuple[Table, Selection]:
    """Tabulate a dataset and run the cascades that the named selectors need."""
    sample, status = check_sample(data, knobs.cutoff, knobs.direction, spec)
    table = tabulate(sample, spec, table_order(spec))
    return table, Selection(sample, table, status, names, spec)


def run_fit(data: Data, knobs: Knobs, bwselect: str | None, spec: Spec) -> Estimate:
    """Fit one dataset, at the bandwidths of `bwselect` or, if that is None, at the given ones."""
    if bwselect is None:
        table, status = prepare_given(data, knobs, spec)
    else:
        table, selection = prepare_selection(data, knobs, (bwselect,), spec)
        h, b, status = selection.bandwidths(bwselect, knobs.window)
        knobs = knobs.at(h, xp.where(xp.isnan(knobs.b), b, knobs.b))
    return estimate_at(table, knobs, status, spec)


def run_linearity(data: Data, knobs: Knobs, effect: Array, spec: Spec) -> Estimate:
    """Estimate (τ, τ′, τ″) at the bandwidth that suits τ″. It needs p ≥ 2.

    A fuzzy design selects as a sharp one on y - `effect`·t.
    """
    sample, status = check_sample(data, knobs.cutoff, knobs.direction, spec)
    table = tabulate(sample, spec, table_order(spec))
    h, b, status = Selection(sample, table, status, ["mserd"], spec, 2, effect).bandwidths("mserd")
    return estimate_at(table, knobs.at(h, b), status, spec, derivatives=3)

"""The compiled programs behind the front door. Data arrives in the core's layout."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from rdted_jax.analysis.program import Program
from rdted_jax.analysis.runtime import Packed
from rdted_jax.core.estimator import estimate_at
from rdted_jax.core.pipeline import Knobs, prepare_selection, run_fit, run_linearity
from rdted_jax.core.sample import Data
from rdted_jax.core.table import Table
from rdted_jax.core.uniform_band import band_angle, critical_value
from rdted_jax.options import Spec


@Program
def fit_one(data: Data, knobs: Array, *, selector: str | None, spec: Spec) -> Packed:
    """Fit one dataset."""
    return Packed.of(run_fit(data, Knobs.unpack(knobs), selector, spec))


@partial(Program, chunked=True)
def fit_batch(data: Data, knobs: Array, *, selector: str | None, spec: Spec) -> Packed:
    """Fit datasets that lie along a leading axis."""
    return jax.vmap(lambda one: Packed.of(run_fit(one, Knobs.unpack(knobs), selector, spec)))(data)


@Program
def curvature(data: Data, knobs: Array, effect: Array, *, spec: Spec) -> Packed:
    """Estimate the effect with its first and second derivatives."""
    return Packed.of(run_linearity(data, Knobs.unpack(knobs), effect, spec))


@Program
def prepare_sweep(
    data: Data, knobs: Array, *, selector: str, spec: Spec
) -> tuple[Table, Array, Packed]:
    """Return the table that a sweep's points share, its status, and the selected bandwidths."""
    cutoff, direction, _, _, window = Knobs.unpack(knobs)
    table, selection = prepare_selection(data, cutoff, direction, (selector,), spec)
    return table, selection.status, Packed.of(selection.bandwidths(selector, window))


@partial(Program, chunked=True)
def sweep_points(
    table: Table, status: Array, direction: Array, grid: Array, *, spec: Spec
) -> Packed:
    """Estimate at each (h, b) of `grid`, whose axes are (point, h or b, side)."""
    cutoff = jnp.zeros_like(direction)
    return jax.vmap(
        lambda pair: Packed.of(
            estimate_at(table, pair[0], pair[1], cutoff, direction, status, spec)
        )
    )(grid)


@Program
def band_critical_value(cov: Array, window: Array, alpha: Array, dof: Array | None) -> Array:
    """Return c* for (..., 2, 2) covariances and (..., 2) windows."""
    return critical_value(band_angle(cov, window[..., 0], window[..., 1]), alpha, dof)

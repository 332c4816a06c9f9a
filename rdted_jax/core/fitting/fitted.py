"""A fit's curves and plain residuals, for figures and for checks of its errors."""

from typing import NamedTuple

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import add_to_first
from rdted_jax.core.fitting.absorbed import within_curves
from rdted_jax.core.fitting.covariates import adjustment
from rdted_jax.core.fitting.residuals import mixed
from rdted_jax.core.fitting.window import local_fit, open_windows
from rdted_jax.core.fitting.within import fit_within
from rdted_jax.core.knobs import Knobs
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.rows import Sample
from rdted_jax.core.sample.table import tabulate
from rdted_jax.options import Spec


class Fitted(NamedTuple):
    """For the outcome and any treatment, less their covariates' part."""

    polynomials: Array  # (side, output, j): the order-p fits at h, in powers of x - cutoff
    residuals: Array  # (output, slot): of the order-q fits at max(h, b), and meaningless beyond
    adjusted: Array  # (output, slot): what the polynomials fit; NaN if a group has no row within h


def fitted_values(sample: Sample, knobs: Knobs, spec: Spec) -> Fitted:
    """Refit at the knobs' bandwidths."""
    widest = xp.maximum(knobs.h, knobs.b)
    if spec.groups:
        scale = widest.max()
        sample = sample._replace(distance=xp.minimum(sample.distance / scale, 2))
        near = fit_within(sample, knobs.h / scale, spec.p, spec)
        curves, known = within_curves(sample, near, spec), ops.take(near.group_weight, sample.group)
        adjusted = xp.where(known > 0, near.residuals() + sample.evaluate(curves), xp.nan)
        del near  # it holds a copy of every column
        residuals = fit_within(sample, widest / scale, spec.q, spec).residuals()
        return Fitted(_in_x(curves, scale), residuals, adjusted)
    table = tabulate(sample, spec, spec.q, widest.max())
    windows = open_windows(table, xp.stack([knobs.h, widest]) / table.scale, spec.q, spec)
    main, wide = (local_fit(table, windows, j, o, spec) for j, o in enumerate((spec.p, spec.q)))
    mix = adjustment(table, windows, main, spec, pooled=True).mix
    curves = ops.matmul(mix, add_to_first(main.coefficients, table.sample.centre))[
        ..., : spec.p + 1
    ]
    # The table has moved rows of weight zero, so the residuals come from the sample as it came.
    sample = sample._replace(distance=xp.minimum(sample.distance / table.scale, 2))
    centred, level = mixed(sample, mix, sample.response), ops.matmul(mix, wide.coefficients)
    adjusted = centred + sample.per_row(xp.sum(mix * sample.centre[:, None], axis=-1))
    return Fitted(_in_x(curves, table.scale), centred - sample.evaluate(level), adjusted)


def _in_x(curves: Array, scale: Array) -> Array:
    powers = curves.shape[-1]
    return curves * (layout.side_signs(powers, curves.dtype) / scale ** xp.arange(powers))[:, None]

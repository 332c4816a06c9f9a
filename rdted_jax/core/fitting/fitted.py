"""A fit's curves and plain residuals, for figures and for checks of its errors."""

from typing import NamedTuple

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import add_to_first
from rdted_jax.core.fitting.covariates import adjustment
from rdted_jax.core.fitting.residuals import mixed
from rdted_jax.core.fitting.window import local_fit, open_windows
from rdted_jax.core.knobs import Knobs
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.rows import Sample
from rdted_jax.core.sample.table import tabulate
from rdted_jax.options import Spec


class Fitted(NamedTuple):
    """For the outcome and any treatment, less their covariates' part."""

    polynomials: Array  # (side, output, j): the order-p fits at h, in powers of x - cutoff
    residuals: Array  # (output, slot): of the order-q fits at max(h, b), and meaningless beyond


def fitted_values(sample: Sample, knobs: Knobs, spec: Spec) -> Fitted:
    """Refit at the knobs' bandwidths."""
    widest = xp.maximum(knobs.h, knobs.b)
    table = tabulate(sample, spec, spec.q, widest.max())
    windows = open_windows(table, xp.stack([knobs.h, widest]) / table.scale, spec.q, spec)
    main, wide = (local_fit(table, windows, j, o, spec) for j, o in enumerate((spec.p, spec.q)))
    mix, _ = adjustment(table, windows, main, spec, pooled=True)
    curves = ops.matmul(mix, add_to_first(main.coefficients, table.centre))[..., : spec.p + 1]
    unit = layout.side_signs(spec.p + 1, curves.dtype) / table.scale ** xp.arange(spec.p + 1)
    # The table has moved rows of weight zero, so the residuals come from the sample as it came.
    sample = sample._replace(distance=xp.minimum(sample.distance / table.scale, 2))
    level = ops.matmul(mix, add_to_first(wide.coefficients, table.centre))
    return Fitted(
        curves * unit[:, None], mixed(sample, mix, sample.response) - sample.evaluate(level)
    )

"""Row residuals for each variance estimator."""

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import antidiagonal_sums, positive
from rdted_jax.core.fitting.cluster_leverage import LEVERAGE_FLOOR, row_corrections
from rdted_jax.core.fitting.window import LocalFit, Windows, row_weights
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.rows import WIDE, Sample
from rdted_jax.core.sample.table import Table
from rdted_jax.options import Spec


def residuals(table: Table, windows: Windows, fit: LocalFit, mix: Array, spec: Spec) -> Array:
    """Return (output, row) residuals of the (side, output, column) `mix` of the response."""
    sample = table.sample
    if table.residual is not None and windows.edge_residual is not None:
        edge = xp.sum(mix.transpose(1, 2, 0)[..., None] * windows.edge_residual, axis=1)
        position = layout.row_at(windows.edge_rank, sample.length)
        position = xp.where(windows.edge_rank >= 0, position, sample.length)
        return ops.put(mixed(sample, mix, table.residual), position, edge)

    fitted = sample.evaluate(ops.matmul(mix, fit.coefficients))
    residual = mixed(sample, mix, sample.response) - fitted
    if spec.vce in ("hc0", "hc1", "cr1"):
        return residual
    if table.clusters is not None:
        return residual + row_corrections(table, windows, fit, mix, spec)
    weight = row_weights(sample, windows.bandwidth[fit.window], table.form(spec).kernel)
    leverage = weight * sample.evaluate(antidiagonal_sums(fit.inverse))
    remainder = xp.maximum(1 - leverage, LEVERAGE_FLOOR)
    return residual / (xp.sqrt(remainder) if spec.vce == "hc2" else remainder)


def finite_sample_factor(table: Table, windows: Windows, fit: LocalFit, spec: Spec) -> Array:
    """Return each side's multiplier of the variance: 1 except for hc1 and cr1."""
    size = windows.size.max(axis=0)
    rows = size.astype(windows.gram.dtype)
    spare = positive(rows - (fit.order + 1))
    if spec.vce == "hc1":
        return rows / spare
    if spec.vce == "cr1" and table.clusters is not None:
        groups = table.clusters.among(size).astype(rows.dtype)
        return (rows - 1) / spare * groups / positive(groups - 1)
    return xp.ones_like(rows)


def mixed(sample: Sample, mix: Array, columns: Array) -> Array:
    """Return the (output, row) values of each side's `mix` of `columns`."""
    if len(columns) > WIDE:
        both = ops.einsum("sok,kn->son", mix, columns)
        return xp.where(sample.right, both[1], both[0])
    terms = [sample.per_row(mix[..., k]) * column for k, column in enumerate(columns)]
    return sum(terms[1:], start=terms[0])

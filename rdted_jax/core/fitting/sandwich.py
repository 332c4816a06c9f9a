"""The sandwich covariance of linear estimators, and its degrees of freedom.

An estimator weighs row i by Σ_windows k_i · polynomial(d_i). Its `polynomials` have axes
(window, side, estimator, power).
"""

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import hankel, positive
from rdted_jax.core.fitting.cluster_leverage import corrected_scores
from rdted_jax.core.fitting.covariates import unadjusted
from rdted_jax.core.fitting.residuals import finite_sample_factor, mixed, residuals
from rdted_jax.core.fitting.window import LocalFit, Windows, row_weights
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.kernels import PolynomialKernel
from rdted_jax.core.sample.neighbors import edge_residuals, neighborhoods, sample_residuals
from rdted_jax.core.sample.rows import WIDE, Sample
from rdted_jax.core.sample.table import Table, pairs, unpaired, variance_order
from rdted_jax.options import Spec


def covariance(
    table: Table, windows: Windows, polynomials: Array, fit: LocalFit, mix: Array, spec: Spec
) -> Array:
    """Return each side's covariance of the estimators, applied to each output of `mix`.

    `fit` supplies the hc and cr residuals. The result has axes (side, a, a), with a running over
    (estimator, output).
    """
    if windows.meat is not None:
        return _from_power_sums(windows, windows.meat, polynomials, mix, table.form(spec).kernel)
    if len(table.sample.response) > WIDE:
        table, windows, fit = _mixed_first(table, windows, fit, mix, spec)
        mix = unadjusted(table.sample.response)
    table = table.within(windows.size.max(axis=0))
    powers = variance_order(spec) + 1  # a cascade pads its fits with zeros beyond these
    polynomials = polynomials[..., :powers]
    fit = fit._replace(coefficients=fit.coefficients[..., :powers])
    if table.clusters is None:
        scores = _scores(table, windows, polynomials, fit, mix, spec)
        total = table.sample._replace(response=scores).sum_rows(_outer_sums)
    else:
        if spec.vce == "cr1":
            sums = table.clusters.sums(_scores(table, windows, polynomials, fit, mix, spec))
        else:
            sums = corrected_scores(table, windows, polynomials, fit, mix, spec)
        total = ops.matmul(sums.mT, sums)
    return total * finite_sample_factor(table, windows, fit, spec)[:, None, None]


def row_scores(
    table: Table, windows: Windows, polynomials: Array, fit: LocalFit, mix: Array, spec: Spec
) -> Array:
    """Return the (a, row) terms of `covariance`, for hc or cr residuals."""
    size = windows.size.max(axis=0)
    return table.restored(_scores(table.within(size), windows, polynomials, fit, mix, spec), size)


def _scores(
    table: Table, windows: Windows, polynomials: Array, fit: LocalFit, mix: Array, spec: Spec
) -> Array:
    weights = estimator_weights(table, windows, polynomials, spec)
    scores = weights[:, None] * residuals(table, windows, fit, mix, spec)
    return scores.reshape(-1, table.sample.length)


def estimator_weights(table: Table, windows: Windows, polynomials: Array, spec: Spec) -> Array:
    """Return the (estimator, row) weights: the paper's A or Ã."""

    def weigh(part: Sample) -> Array:
        terms = [
            row_weights(part, bandwidth, table.form(spec).kernel) * part.evaluate(polynomial)
            for bandwidth, polynomial in zip(windows.bandwidth, polynomials, strict=False)
        ]
        return sum(terms[1:], start=terms[0])

    return table.sample.map_rows(weigh)


def degrees_of_freedom(table: Table, windows: Windows, polynomials: Array, spec: Spec) -> Array:
    """Return f, the degrees of freedom of the Wishart that matches the noise in Ω_h."""
    table = table._replace(
        sample=table.sample._replace(response=table.sample.response[:0]), residual=None
    )
    table = table.within(windows.size.max(axis=0))
    weights = estimator_weights(table, windows, polynomials[:, :, :2], spec)
    products = xp.stack(pairs(ops.stored(weights)))
    if table.clusters is not None:
        products = table.clusters.sums(products).reshape(-1, 3).T
    return wishart_dof(products)


def wishart_dof(products: Array) -> Array:
    """Return f from each row's or cluster's sums of (level², level · slope, slope²) weights."""
    total = products.sum(axis=1)
    unit = xp.sqrt(positive(total[::2]))
    a, b, c = products / xp.stack([unit[0] ** 2, unit[0] * unit[1], unit[1] ** 2])[:, None]
    correlation = total[1] / (unit[0] * unit[1])
    determinant = positive(1 - correlation**2)
    trace = (a + c - 2 * correlation * b) / determinant
    # For a 2 × 2 matrix, tr M² + (tr M)² = 2 (tr M)² - 2 det M.
    return 3 / positive(xp.sum(trace**2 - (a * c - b**2) / determinant))


def _mixed_first(
    table: Table, windows: Windows, fit: LocalFit, mix: Array, spec: Spec
) -> tuple[Table, Windows, LocalFit]:
    """What the residuals read, for the mixed response alone. Every residual is linear in it."""
    sample = table.sample._replace(response=mixed(table.sample, mix, table.sample.response))
    table = table._replace(sample=sample)
    if spec.vce == "nn":
        rows = neighborhoods(sample, table.ties)
        table = table._replace(residual=sample_residuals(rows, sample, spec.neighbors))
        edge = edge_residuals(rows, windows.edge_rank, spec.neighbors)
        windows = windows._replace(edge_residual=edge)
    return table, windows, fit._replace(coefficients=ops.matmul(mix, fit.coefficients))


def _from_power_sums(
    windows: Windows, meat: Array, polynomials: Array, mix: Array, kernel: PolynomialKernel
) -> Array:
    """The nn covariance, with no pass over the rows."""
    count, (_, outputs, columns) = len(polynomials), mix.shape
    size, bandwidth = windows.size[:count], windows.bandwidth[:count]
    meat = unpaired(meat[:count].mT, columns)
    meat = ops.matmul(ops.matmul(mix[:, None], meat), mix.mT[:, None])
    meat = meat.transpose(3, 4, 0, 1, 2)[:, :, :, None]  # (output, output, window, 1, side, j)
    # Two windows overlap on the narrower one.
    overlap = xp.where((size[:, None] <= size)[..., None], meat, meat.swapaxes(2, 3))
    overlap = kernel.weigh(kernel.weigh(overlap, bandwidth[:, None]), bandwidth)
    polynomials = polynomials[..., : (overlap.shape[-1] + 1) // 2]
    half = ops.matmul(polynomials[:, None], hankel(overlap, polynomials.shape[-1])).sum(axis=2)
    total = ops.matmul(half, polynomials.mT).sum(axis=2).transpose(2, 3, 0, 4, 1)
    return total.reshape(2, *[polynomials.shape[2] * outputs] * 2)


def _outer_sums(scores: Sample) -> Array:
    """Sum the outer product of each row's response on each side."""
    sides, products = layout.first_rows(scores.rows, scores.length), pairs(scores.response)
    sums = ops.totals([xp.where(side, product, 0) for side in sides for product in products])
    return unpaired(sums.reshape(2, -1), len(scores.response))

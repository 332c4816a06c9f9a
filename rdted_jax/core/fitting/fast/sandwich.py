"""The sandwich covariance of weighted sums whose row weights are polynomials."""

from typing import Annotated, Any, TypeAlias

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import hankel
from rdted_jax.core.fitting.fast.cluster_leverage import corrected_scores
from rdted_jax.core.fitting.fast.covariates import ByColumn, unadjusted
from rdted_jax.core.fitting.fast.polynomials import LocalFit
from rdted_jax.core.fitting.fast.residuals import combined, finite_sample_factor, residuals
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.clusters import Clusters
from rdted_jax.core.sample.kernels import PolynomialKernel
from rdted_jax.core.sample.neighbors import edge_residuals, neighborhoods, sample_residuals
from rdted_jax.core.sample.power_sums import PowerSums, pairs, unpaired, variance_order
from rdted_jax.core.sample.rows import WIDE, Sample
from rdted_jax.core.sample.windows import Windows, row_weights
from rdted_jax.core.scores import Sandwiches, Scores, degrees_of_freedom
from rdted_jax.options import Spec

# A row's weight in a sum adds up, over the windows, its kernel weight times this polynomial.
Weights: TypeAlias = Annotated[Array, "window side sum power"]


def covariance(
    table: PowerSums,
    windows: Windows,
    weights: Weights,
    fit: LocalFit,
    adjustment: ByColumn,
    spec: Spec,
    by_side: bool = False,
) -> Sandwiches:
    """Return the covariance of each (sum, output), with any hc or cr residuals from `fit`.

    `by_side` gives each side's part, on a second axis, in place of their total.
    """
    whole = spec.whole and not by_side

    def finished(ways: list[Array]) -> Sandwiches:
        return xp.stack([parts if by_side else parts.sum(axis=0) for parts in ways])

    if windows.meat is not None:
        kernel = table.form(spec).kernel
        return finished([_from_power_sums(windows, windows.meat, weights, adjustment, kernel)])
    if len(table.sample.response) > WIDE:
        table, windows, fit = _adjusted_first(table, windows, fit, adjustment, spec)
        adjustment = unadjusted(table.sample.response)
    table = table.within(windows.size.max(axis=0))
    powers = variance_order(spec) + 1  # a cascade pads its fits with zeros beyond these
    weights, fit = weights[..., :powers], fit._replace(coefficients=fit.coefficients[..., :powers])
    scores: Any = None
    if spec.vce not in ("cr2", "cr3"):
        residual = residuals(table, windows, fit, adjustment, spec)
        [scores] = Scores(_of_rows(table, windows, weights, spec), residual[None], ()).by_unit()

    def one_way(clusters: Clusters | None) -> Annotated[Array, "side estimate estimate"]:
        if clusters is None:
            total = table.sample._replace(response=scores).sum_rows(_outer_sums)
        else:
            if scores is None:
                sums = corrected_scores(table, clusters, windows, weights, fit, adjustment, spec)
            else:
                sums = clusters.sums(scores)
            sums = sums.sum(axis=0, keepdims=True) if whole else sums
            total = ops.matmul(sums.mT, sums)
        return total * finite_sample_factor(clusters, windows, fit, spec.vce, whole)[:, None, None]

    return finished(list(map(one_way, table.clusters or [None])))


def row_scores(
    table: PowerSums,
    windows: Windows,
    weights: Weights,
    fit: LocalFit,
    adjustment: ByColumn,
    spec: Spec,
) -> Scores:
    """Return the terms of `covariance`, for hc or cr residuals and whole clusters."""
    size = windows.size.max(axis=0)
    near = table.within(size)
    ways = [residuals(near, windows, fit, adjustment, spec, way) for way in near.clusters or [None]]
    parts = _of_rows(near, windows, weights, spec), xp.stack(ways)
    return Scores(*table.restored(parts, size), table.sample.units(spec))


def dof_of(table: PowerSums, windows: Windows, weights: Weights, spec: Spec) -> Array:
    """Return f, the degrees of freedom of the first two sums' covariance."""
    sample = table.sample._replace(response=table.sample.response[:0])
    table = table._replace(sample=sample, residual=None).within(windows.size.max(axis=0))
    units = table.sample.units(spec) if spec.whole else [way.cells for way in table.clusters]
    return degrees_of_freedom(_of_rows(table, windows, weights[:, :, :2], spec), units)


def _of_rows(
    table: PowerSums, windows: Windows, weights: Weights, spec: Spec
) -> Annotated[Array, "sum row"]:
    def weigh(part: Sample) -> Array:
        terms = [
            row_weights(part, bandwidth, table.form(spec).kernel) * part.evaluate(polynomial)
            for bandwidth, polynomial in zip(windows.bandwidth, weights, strict=False)
        ]
        return sum(terms[1:], start=terms[0])

    return table.sample.map_rows(weigh)


def _adjusted_first(
    table: PowerSums, windows: Windows, fit: LocalFit, adjustment: ByColumn, spec: Spec
) -> tuple[PowerSums, Windows, LocalFit]:
    """What the residuals read, for the adjusted response alone. Every residual is linear in it."""
    response = combined(table.sample, adjustment, table.sample.response)
    table = table._replace(sample=(sample := table.sample._replace(response=response)))
    if spec.vce == "nn":
        rows = neighborhoods(sample, table.ties)
        table = table._replace(residual=sample_residuals(rows, sample, spec.neighbors))
        edge = edge_residuals(rows, windows.edge_rank, spec.neighbors)
        windows = windows._replace(edge_residual=edge)
    return table, windows, fit._replace(coefficients=ops.matmul(adjustment, fit.coefficients))


def _from_power_sums(
    windows: Windows, meat: Array, weights: Weights, adjustment: ByColumn, kernel: PolynomialKernel
) -> Annotated[Array, "side estimate estimate"]:
    """The nn covariance, with no pass over the rows."""
    count, (_, outputs, columns) = len(weights), adjustment.shape
    size, bandwidth = windows.size[:count], windows.bandwidth[:count]
    meat = unpaired(meat[:count].mT, columns)
    meat = ops.matmul(ops.matmul(adjustment[:, None], meat), adjustment.mT[:, None])
    meat = meat.transpose(3, 4, 0, 1, 2)[:, :, :, None]  # (output, output, window, 1, side, j)
    # Two windows overlap on the narrower one.
    overlap = xp.where((size[:, None] <= size)[..., None], meat, meat.swapaxes(2, 3))
    overlap = kernel.weigh(kernel.weigh(overlap, bandwidth[:, None]), bandwidth)
    weights = weights[..., : (overlap.shape[-1] + 1) // 2]
    half = ops.matmul(weights[:, None], hankel(overlap, weights.shape[-1])).sum(axis=2)
    total = ops.matmul(half, weights.mT).sum(axis=2).transpose(2, 3, 0, 4, 1)
    return total.reshape(2, *[weights.shape[2] * outputs] * 2)


def _outer_sums(scores: Sample) -> Array:
    """Sum the outer product of each row's response on each side."""
    sides, products = layout.first_rows(scores.rows, scores.length), pairs(scores.response)
    sums = ops.totals([xp.where(side, product, 0) for side in sides for product in products])
    return unpaired(sums.reshape(2, -1), len(scores.response))

"""Least squares on both sides at once, with each group's fixed effect absorbed.

The regressors are the right side's indicator, each side's powers of the distance, and the other
columns of the response: indicators of further factors first, then covariates.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon, orthonormalize, positive
from rdted_jax.core.fitting.cluster_leverage import LEVERAGE_FLOOR
from rdted_jax.core.fitting.covariates import unexplained
from rdted_jax.core.fitting.window import row_weights
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.kernels import KERNELS
from rdted_jax.core.sample.rows import Sample
from rdted_jax.options import Spec

_GLOBAL_ORDER = 4


class WithinFit(NamedTuple):
    """A weighted fit on columns that are less their group means."""

    columns: Array  # (regressor, then output; row)
    weight: Array  # k
    group_weight: Array
    means: Array  # (column, group)
    basis: Array  # inverse Cholesky factor; a dropped regressor's row is zero
    coefficients: Array  # (output, regressor)
    left_over: Array  # each dropped regressor less its fit on the others
    spread: Array  # each regressor's root mean square, before the means are taken out

    @property
    def regressors(self) -> Array:
        """The demeaned regressors."""
        return self.columns[: len(self.basis)]

    def residuals(self) -> Array:
        """Return (output, row) residuals."""
        fitted = ops.einsum("ok,kn->on", self.coefficients, self.regressors)
        return self.columns[len(self.basis) :] - fitted

    def weights_of(self, contrasts: Array) -> Array:
        """Return the row weights of combinations of the coefficients."""
        inverse = ops.matmul(ops.matmul(contrasts, self.basis.T), self.basis)
        return ops.einsum("ck,kn->cn", inverse, self.regressors) * self.weight


def position(order: int) -> np.ndarray:
    """Return the (side, power - 1) places of the polynomials among the regressors."""
    return 1 + np.arange(2 * order).reshape(order, 2).T


def fit_within(sample: Sample, bandwidth: Array, order: int, spec: Spec) -> WithinFit:
    """Fit polynomials of `order` at a (left, right) bandwidth."""
    weight = row_weights(sample, bandwidth, KERNELS[spec.kernel])
    weight = weight * sample.per_row(bandwidth.min() / bandwidth)
    group_weight = ops.sum_by(weight, sample.group, spec.groups)
    size = 1 + 2 * order + len(sample.response) - spec.outputs

    def raw(part: Sample) -> Array:
        right, powers = part.right, ops.monomials(part.distance, order + 1)[1:]
        sides = xp.stack([xp.where(right, 0, powers), xp.where(right, powers, 0)], axis=1)
        # Both sides get one origin back, since they now share their group effects.
        response = part.response + right * (sample.centre[1] - sample.centre[0])[:, None]
        indicator, outputs = right.astype(weight.dtype)[None], spec.outputs
        parts = [indicator, sides.reshape(2 * order, -1), response[outputs:], response[:outputs]]
        return xp.concatenate(parts)

    undemeaned = sample.map_rows(raw)

    def sums(column: Array) -> tuple[Array, Array]:
        return ops.sum_by(weight * column, sample.group, spec.groups), xp.sum(weight * column**2)

    totals, squares = ops.map_serially(sums, undemeaned)
    del undemeaned  # made again below, which keeps one copy in memory at a time
    means = totals / positive(group_weight)
    columns = sample.map_rows(lambda part: raw(part) - ops.take(means, part.group))
    products = ops.weighted_products(weight, columns[:size], columns)
    gram = products[:, :size]
    basis = orthonormalize(gram, epsilon(gram) ** (2 / 3) * ops.stop_gradient(squares[:size]))
    coefficients = ops.matmul(ops.matmul(products[:, size:].T, basis.T), basis)
    spread = xp.sqrt(squares[:size] / positive(weight.sum()))
    described = ops.stop_gradient((unexplained(gram, basis), spread))
    return WithinFit(columns, weight, group_weight, means, basis, coefficients, *described)


def corrected_residuals(sample: Sample, fit: WithinFit, spec: Spec) -> Array:
    """Return residuals that allow for what the fit, with its group means, has taken from them."""
    u = ops.einsum("jk,kn->jn", fit.basis, fit.regressors)
    nested, crossed = (partial(one, sample, fit, u, spec) for one in (_by_cluster, _by_row))
    if spec.nested is not None:
        return nested() if spec.nested else crossed()
    cluster = xp.where(sample.used, sample.cluster, spec.clusters)
    home = ops.take(ops.least_by(cluster, sample.group, spec.groups, spec.clusters), sample.group)
    return ops.cond(xp.all(~sample.used | (home == cluster)), nested, crossed)


def _by_cluster(sample: Sample, fit: WithinFit, u: Array, spec: Spec) -> Array:
    """Where clusters hold whole groups, their means drop out: cr3 on the demeaned regressors."""
    residual, k = fit.residuals(), fit.weight

    def by_cluster(rows: Array) -> Array:
        return ops.map_serially(
            lambda row: ops.sum_by((k * row * u).T, sample.cluster, spec.clusters), rows
        )

    rest = xp.eye(len(u), dtype=u.dtype) - xp.moveaxis(by_cluster(u), 0, 1)
    root = orthonormalize(rest, xp.full(rest.shape[:-1], LEVERAGE_FLOOR, u.dtype))
    moves = ops.matmul(ops.matmul(xp.moveaxis(by_cluster(residual), 0, 1), root.mT), root)
    return residual + xp.sum(ops.take(xp.moveaxis(moves, 0, -1), sample.cluster) * u, axis=1)


def _by_row(sample: Sample, fit: WithinFit, u: Array, spec: Spec) -> Array:
    residual, k = fit.residuals(), fit.weight

    # The hat matrix is constant within groups plus low rank, so Σⱼ (I - H)ᵢⱼ² takes a few passes.
    def within_group(values: Array) -> Array:
        return ops.take(ops.sum_by(values.T, sample.group, spec.groups).T, sample.group)

    share = ops.take(1 / positive(fit.group_weight), sample.group)
    leverage = k * (share + xp.sum(u**2, axis=0))
    spread = ops.einsum("ij,jn->in", ops.weighted_products(k**2, u, u), u)
    squares = within_group(k**2) * share**2
    squares = squares + xp.sum(u * (2 * share * within_group(k**2 * u) + spread), axis=0)
    return residual * ops.rsqrt(xp.maximum(1 - 2 * leverage + squares, LEVERAGE_FLOOR))


def without_group_effects(sample: Sample, spec: Spec) -> Sample:
    """Return the sample that selects the bandwidths: less the fixed effects of a global quartic."""
    scale = ops.stop_gradient(positive(sample.reach.max()))
    scaled = sample._replace(distance=sample.distance / scale)
    fit = fit_within(scaled, xp.full(2, 1 + 2.0**-26, scale.dtype), _GLOBAL_ORDER, spec)
    size, outputs, covariates = len(fit.basis), spec.outputs, spec.outputs + spec.indicators
    effects = fit.means[size:] - ops.matmul(fit.coefficients, fit.means[:size])
    others = fit.coefficients[:, 1 + 2 * _GLOBAL_ORDER :][:, : spec.indicators]
    indicators = sample.response[outputs:covariates]
    gap = (sample.centre[1] - sample.centre[0])[outputs:covariates]
    taken = ops.take(effects, sample.group) + ops.einsum("ok,kn->on", others, indicators)
    taken = taken + sample.right * xp.sum(others * gap, axis=1)[:, None]
    # The outputs keep their level, on which a fuzzy design's selection depends.
    weight = xp.where(sample.used, 1 if sample.weight is None else sample.weight, 0)
    taken = taken - xp.sum(weight * taken, axis=1, keepdims=True) / positive(weight.sum())
    # A treatment that is constant on a side must stay so, for selection to fall back on y.
    own = sample.response[:outputs]
    varies = xp.any(layout.first_rows(sample.rows, sample.length) & (own[:, None] != 0), axis=-1)
    adjust = (np.arange(outputs) == 0) | varies.all(axis=1)
    adjusted = xp.where(sample.used & adjust[:, None], own - taken, own)
    return sample._replace(
        response=xp.concatenate([adjusted, sample.response[covariates:]]),
        centre=xp.concatenate([sample.centre[:, :outputs], sample.centre[:, covariates:]], axis=1),
        group=None,
    )

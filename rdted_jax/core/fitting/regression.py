"""Weighted least squares on any design matrix, and its robust bias correction."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon, orthonormalize, positive
from rdted_jax.core.estimates import Errors, Estimates
from rdted_jax.core.scores import Scores, Units, degrees_of_freedom

LEVERAGE_FLOOR = 1e-8


class Regression(NamedTuple):
    """A weighted fit of outputs on regressors R, all less the means of any groups."""

    regressors: Annotated[Array, "regressor row"]
    outputs: Annotated[Array, "output row"]
    weight: Annotated[Array, "row"]  # the diagonal of W
    gram: Annotated[Array, "regressor regressor"]  # RᵀWR
    basis: Annotated[Array, "regressor regressor"]  # its inverse Cholesky factor
    coefficients: Annotated[Array, "output regressor"]
    squares: Annotated[Array, "regressor"]  # weighted, before any means are taken out
    groups: Units | None
    means: Annotated[Array, "column group"] | None  # of the regressors, then of the outputs

    @property
    def kept(self) -> Annotated[Array, "regressor"]:
        """False for a regressor that earlier ones explain. Its coefficient is zero."""
        return xp.diagonal(self.basis) != 0

    def weights_of(
        self, contrasts: Annotated[Array, "sum regressor"]
    ) -> Annotated[Array, "sum row"]:
        """Return the row weights of combinations of the coefficients: contrasts · (RᵀWR)⁻¹RᵀW."""
        return ops.einsum("ck,kn->cn", solve(self.basis, contrasts), self.regressors) * self.weight

    def whitened(self) -> Annotated[Array, "regressor row"]:
        """Return the regressors in a basis that is orthonormal under the weights."""
        return ops.einsum("jk,kn->jn", self.basis, self.regressors)

    def residuals(self) -> Annotated[Array, "output row"]:
        """Return the plain residuals, also of rows that have no weight."""
        return self.outputs - ops.einsum("ok,kn->on", self.coefficients, self.regressors)


def solve(
    basis: Annotated[Array, "... regressor regressor"],
    moments: Annotated[Array, "... output regressor"],
) -> Annotated[Array, "... output regressor"]:
    """Return the coefficients (RᵀWR)⁻¹RᵀWy, from RᵀWR `orthonormalize`d and from RᵀWy."""
    return ops.matmul(ops.matmul(moments, basis.mT), basis)


def regress(
    columns: Callable[[slice], Annotated[Array, "column row"]],
    outputs: int,
    weight: Annotated[Array, "row"],
    groups: Units | None = None,
) -> Regression:
    """Fit the last `outputs` of some columns on the others, absorbing the effects of any groups.

    `columns` gives a run of rows at a time, which keeps only one copy of them in memory.
    """
    matrix, means, squares = ops.in_stretches(columns, len(weight)), None, None
    size = len(matrix) - outputs
    if groups is not None:

        def sums(column: Array) -> tuple[Array, Array]:
            return ops.sum_by(weight * column, *groups), xp.sum(weight * column**2)

        totals, squares = ops.map_serially(sums, matrix)
        del matrix
        means = totals / positive(ops.sum_by(weight, *groups))
        matrix = ops.in_stretches(
            lambda run: columns(run) - ops.take(means, groups.code[run]), len(weight)
        )
    products = ops.weighted_products(weight, matrix[:size], matrix)
    gram = products[:, :size]
    squares = ops.stop_gradient(xp.diagonal(gram) if squares is None else squares[:size])
    basis = orthonormalize(gram, epsilon(gram) ** (2 / 3) * squares)
    coefficients = solve(basis, products[:, size:].T)
    parts = matrix[:size], matrix[size:], weight, gram, basis, coefficients, squares
    return Regression(*parts, groups, means)


def bias_corrected(
    main: Regression,
    bias_fit: Regression,
    contrasts: Annotated[Array, "sum regressor"],
    omitted: Annotated[np.ndarray, "term"],
    residuals: Callable[[Regression], Annotated[Array, "way output row"]],
    units: Sequence[Units],
    names: Sequence[str],
) -> Estimates:
    """Estimate `contrasts` of the main fit's coefficients, for each (contrast, output).

    Their bias comes from the regressors of `bias_fit` at the places `omitted`. With A and Q the two
    fits' row weights and S those regressors, the corrected weights are A - (A S) Q[omitted].
    """
    plain = main.weights_of(contrasts)
    bias = ops.einsum("cn,tn->ct", plain, bias_fit.regressors[omitted])
    bias = ops.matmul(bias, xp.eye(len(bias_fit.basis), dtype=plain.dtype)[omitted])
    corrected = plain - bias_fit.weights_of(bias)
    values = ops.matmul(contrasts, main.coefficients.T).ravel()
    errors = Errors.of(
        cache(lambda: Scores(corrected, residuals(bias_fit), units)),
        lambda: Scores(plain, residuals(main), units),
    )
    correction = ops.matmul(bias, bias_fit.coefficients.T).ravel()
    dof = degrees_of_freedom(corrected, units)
    return Estimates(tuple(names), values, values - correction, dof, errors)


def leverage_adjusted(residuals: Array, leverage: Annotated[Array, "row"], vce: str) -> Array:
    """Return hc2's or hc3's residuals."""
    remainder = xp.maximum(1 - leverage, LEVERAGE_FLOOR)
    return residuals / (xp.sqrt(remainder) if vce == "hc2" else remainder)


def jackknifed(fit: Regression, clusters: Units) -> Annotated[Array, "output row"]:
    """Return cr3's residuals. Any groups must lie within clusters, so that their means drop out."""
    residual, u = fit.residuals(), fit.whitened()

    def by_cluster(rows: Array) -> Array:
        sums = ops.map_serially(lambda row: clusters.sums(fit.weight * row * u), rows)
        return xp.moveaxis(sums, -1, 0)

    rest = xp.eye(len(u), dtype=u.dtype) - by_cluster(u)
    root = orthonormalize(rest, xp.full(rest.shape[:-1], LEVERAGE_FLOOR, u.dtype))
    moves = solve(root, by_cluster(residual))
    return residual + xp.sum(ops.take(xp.moveaxis(moves, 0, -1), clusters.code) * u, axis=1)


def standardized(fit: Regression) -> Annotated[Array, "output row"]:
    """Return the residuals over √(Σⱼ (I - H)ᵢⱼ²), where the hat matrix H holds the group means."""
    k, u, groups = fit.weight, fit.whitened(), fit.groups
    assert groups is not None

    # H is constant within groups plus low rank, so this takes only a few passes.
    def within_group(values: Array) -> Array:
        return ops.take(groups.sums(values), groups.code)

    share = 1 / positive(within_group(k))
    leverage = k * (share + xp.sum(u**2, axis=0))
    spread = ops.einsum("ij,jn->in", ops.weighted_products(k**2, u, u), u)
    squares = within_group(k**2) * share**2
    squares = squares + xp.sum(u * (2 * share * within_group(k**2 * u) + spread), axis=0)
    return fit.residuals() * ops.rsqrt(xp.maximum(1 - 2 * leverage + squares, LEVERAGE_FLOOR))

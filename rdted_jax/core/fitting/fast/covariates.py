"""Covariate adjustment, as a combination of the response's columns."""

from typing import Annotated, NamedTuple, TypeAlias

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import add_to_first, epsilon, orthonormalize, positive
from rdted_jax.core.fitting.fast.polynomials import LocalFit
from rdted_jax.core.fitting.regression import solve
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.rows import Sample
from rdted_jax.core.sample.windows import Windows, row_weights
from rdted_jax.core.status import Status, require
from rdted_jax.options import StaticConfig

ByColumn: TypeAlias = Annotated[Array, "side output column"]  # gives y - Zγ, and t - Zγ_t


class Adjustment(NamedTuple):
    """The covariate adjustment of a fit, and which covariates it kept."""

    matrix: ByColumn
    used: Annotated[Array, "covariate"]  # False if the polynomials and earlier ones explain it
    status: Array


class AdjustedFit(NamedTuple):
    """A fit with all that its residuals depend on."""

    table: PowerSums
    windows: Windows
    fit: LocalFit
    adjustment: ByColumn
    config: StaticConfig


def covariate_adjustment(
    table: PowerSums, windows: Windows, fit: LocalFit, config: StaticConfig, *, pooled: bool
) -> Adjustment:
    """Find γ: from both sides when `pooled`, else from each side alone."""
    sample = table.sample
    outputs = config.outputs
    if len(sample.response) == outputs:
        return Adjustment(unadjusted(sample.response), xp.ones(0, bool), xp.int32(0))
    h = windows.bandwidth[fit.window]
    weighted = sample._replace(weight=row_weights(sample, h, table.form(config).kernel))
    projection = ops.matmul(windows.moment[fit.window], fit.basis.mT)
    # The kernel's 1/h matters across sides.
    matrix, left_over, squares = partial_out(
        weighted, projection, outputs, 1 / h if pooled else None
    )
    used = xp.diagonal(left_over) == 0
    if not pooled:
        return Adjustment(matrix, used, xp.int32(0))
    # What a dropped covariate adds to the others is a polynomial. If that has a jump or a kink,
    # no data can tell it from the effect.
    curves = add_to_first(fit.coefficients, sample.centre)[:, outputs:]
    reach = xp.minimum(h.min(), 1)
    breaks = xp.stack([curves[1, :, 0] - curves[0, :, 0], reach * curves[..., 1].sum(axis=0)])
    spread = xp.sqrt(squares / positive(xp.sum(windows.gram[fit.window, :, 0, 0] / h)))
    noise = epsilon(h) ** 0.75 * xp.abs(sample.centre[:, outputs:]).max(axis=0)
    clean = xp.abs(ops.matmul(breaks, left_over)) <= break_tolerance(h) * spread + noise
    return Adjustment(matrix, used, require(ops.stop_gradient(clean), Status.ABSORBED))


def break_tolerance(like: Array) -> float:
    """Return the jump, relative to a collinear column's spread, that rounding cannot explain."""
    return min(200 * epsilon(like) ** (1 / 3), 0.2)


def unexplained(gram: Array, basis: Array) -> Array:
    """Return, as columns, each dropped variable less its fit on the others; zeros for the rest."""
    explained = ops.matmul(basis.mT, ops.matmul(basis, gram))
    return xp.where(xp.diagonal(basis) == 0, xp.eye(len(gram), dtype=gram.dtype) - explained, 0)


def unadjusted(response: Annotated[Array, "column row"]) -> ByColumn:
    """Return the adjustment that leaves a response without covariates as it is."""
    size = len(response)
    return xp.broadcast_to(xp.eye(size, dtype=response.dtype), (2, size, size))


def partial_out(
    sample: Sample, projection: Array, outputs: int, share: Array | None
) -> tuple[ByColumn, Array, Array]:
    """Return the adjustment, what is `unexplained` of the covariates, and their sums of squares.

    `projection` is each side's, on orthonormal polynomials. With a `share` for each side, both
    have one γ.
    """
    response = sample.response
    sides = layout.first_rows(sample.rows, sample.length)
    weights = xp.where(sides, sample.weight, 0)
    raw = ops.vmap(lambda side: ops.weighted_products(side, response[outputs:], response), weights)
    partial = raw - ops.matmul(projection[:, outputs:], projection.mT)
    scale = xp.diagonal(raw, offset=outputs, axis1=1, axis2=2)
    if share is not None:
        partial = xp.sum(partial * share[:, None, None], axis=0, keepdims=True)
        scale = xp.sum(scale * share[:, None], axis=0, keepdims=True)
    basis = orthonormalize(partial[..., outputs:], epsilon(raw) ** (2 / 3) * scale)
    gamma = solve(basis, partial[..., :outputs].mT)
    gamma = xp.broadcast_to(gamma, (2, *gamma.shape[1:]))
    adjustment = xp.concatenate([unadjusted(response[:outputs]), -gamma], axis=-1)
    return adjustment, *ops.stop_gradient(
        (unexplained(partial[0, :, outputs:], basis[0]), scale[0])
    )

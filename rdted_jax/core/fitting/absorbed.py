"""Jumps with absorbed fixed effects, whose own noise enters the covariance."""

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon, positive
from rdted_jax.core.fitting.covariates import break_tolerance
from rdted_jax.core.fitting.jumps import Jumps, Measured, jump_factors
from rdted_jax.core.fitting.sandwich import wishart_dof
from rdted_jax.core.fitting.window import count_within
from rdted_jax.core.fitting.within import WithinFit, corrected_residuals, fit_within, position
from rdted_jax.core.knobs import Knobs
from rdted_jax.core.sample.kernels import KERNELS
from rdted_jax.core.sample.rows import Sample
from rdted_jax.core.sample.table import Table
from rdted_jax.core.status import Status, first_failure, require
from rdted_jax.options import Spec


def measure_absorbed(table: Table, knobs: Knobs, derivatives: int, spec: Spec) -> Measured:
    """Fit both sides at once, at bandwidths in the table's units. It needs b ≥ h."""
    size = count_within(table.sample, xp.stack([knobs.h, knobs.b]), KERNELS[spec.kernel])
    sample = table.within(size[1]).sample
    main, pilot = (
        fit_within(sample, knobs.h, spec.p, spec),
        fit_within(sample, knobs.b, spec.q, spec),
    )
    contrasts = _contrasts(knobs.direction, derivatives, len(main.basis))
    plain = main.weights_of(contrasts)
    # The bias is each side's next power, times its coefficient in the wider fit.
    power = sample.distance ** (spec.p + 1) * xp.stack([~sample.right, sample.right])
    next_power = xp.eye(len(pilot.basis), dtype=plain.dtype)[position(spec.q)[:, spec.p]]
    bias = ops.einsum("cn,sn->cs", plain, power)
    corrected = plain - pilot.weights_of(ops.matmul(bias, next_power))

    def within_clusters(rows: Array) -> Array:
        return (
            rows if sample.cluster is None else ops.sum_by(rows.T, sample.cluster, spec.clusters).T
        )

    def row_scores(weights: Array, fit: WithinFit) -> Array:
        return (weights[:, None] * corrected_residuals(sample, fit, spec)).reshape(
            -1, sample.length
        )

    def covariance(weights: Array, fit: WithinFit) -> Array:
        scores = within_clusters(row_scores(weights, fit))
        return ops.einsum("in,jn->ij", scores, scores)

    outputs = pilot.columns[len(pilot.basis) :]
    estimate = ops.matmul(contrasts, main.coefficients.T)
    correction = ops.matmul(ops.matmul(bias, next_power), pilot.coefficients.T)
    jumps = Jumps(
        estimate.ravel(),
        (estimate - correction).ravel(),
        covariance(corrected, pilot),
        covariance(plain, main),
    )
    level, slope = corrected[:2]
    products = within_clusters(xp.stack([level**2, level * slope, slope**2]))
    magnitude = xp.abs(outputs) + xp.abs(
        sample.response[: spec.outputs] + sample.centre[0, : spec.outputs, None]
    )
    error = epsilon(plain) * ops.stop_gradient(
        ops.einsum("cn,on->co", xp.abs(corrected), magnitude)
    )
    enough = xp.stack([table.ties.start[:, spec.p], table.ties.start[:, spec.q]]) < size
    status = first_failure(
        require(enough, Status.TOO_FEW_VALUES),
        require(
            _identified(main, spec.p, knobs.h) & _identified(pilot, spec.q, knobs.b),
            Status.ABSORBED,
        ),
    )
    return Measured(
        jumps=jumps,
        error=error.ravel(),
        curves=within_curves(sample, main, spec)[:, 0],
        size=size,
        dof=wishart_dof(products) if spec.dof else None,
        covariates_used=xp.diagonal(main.basis)[1 + 2 * spec.p + spec.indicators :] != 0,
        status=status,
        scores=lambda: table.restored(row_scores(corrected, pilot), size[1]),
    )


def within_curves(sample: Sample, fit: WithinFit, spec: Spec) -> Array:
    """Return (side, output, j) order-p polynomials of the distance, at the mean group effect."""
    size, outputs, own = len(fit.basis), spec.outputs, 1 + 2 * spec.p + spec.indicators
    means = xp.sum(fit.means * fit.group_weight, axis=1) / positive(fit.group_weight.sum())
    # Further factors count as group effects, and covariates are taken out as they were given.
    means = means + xp.concatenate(
        [
            xp.zeros(own, means.dtype),
            sample.centre[0, outputs + spec.indicators :],
            sample.centre[0, :outputs],
        ]
    )
    shown = (np.arange(size) <= 2 * spec.p) | (np.arange(size) >= own)
    left = means[size:] - xp.sum(xp.where(shown, fit.coefficients * means[:size], 0), axis=1)
    constants = xp.stack([left, left + fit.coefficients[:, 0]])[..., None]
    return xp.concatenate([constants, xp.moveaxis(fit.coefficients[:, position(spec.p)], 1, 0)], -1)


def _contrasts(direction: Array, derivatives: int, size: int) -> Array:
    """Rows that turn the coefficients into the jumps in each derivative."""
    factor, identity = jump_factors(direction, derivatives), xp.eye(size, dtype=direction.dtype)
    higher = xp.sum(factor[:, 1:] * identity[position(derivatives - 1)], axis=0)
    return xp.concatenate([direction * identity[:1], higher])


def _identified(fit: WithinFit, order: int, bandwidth: Array) -> Array:
    """Whether no polynomial is lost to the groups, and no dropped column has a jump or a kink."""
    reach, (left, right) = xp.minimum(bandwidth.min(), 1), position(1)[:, 0]
    breaks = xp.stack([fit.left_over[0], reach * (fit.left_over[left] + fit.left_over[right])])
    kept = xp.diagonal(fit.basis)[: 1 + 2 * order] != 0
    return kept.all() & xp.all(xp.abs(breaks) <= break_tolerance(reach) * fit.spread)

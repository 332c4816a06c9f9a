"""Jumps with absorbed fixed effects, whose own noise enters the covariance.

Both sides are one regression: on the right side's indicator, each side's powers of the distance,
and the other columns of the response. Those are indicators of further factors, then covariates.
"""

from functools import partial
from typing import Annotated

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon, positive
from rdted_jax.core.fitting.fast.covariates import break_tolerance, unexplained
from rdted_jax.core.fitting.jumps import LocalJumps, jump_factors, jump_names
from rdted_jax.core.fitting.regression import (
    Regression,
    bias_corrected,
    jackknifed,
    regress,
    standardized,
)
from rdted_jax.core.knobs import Knobs
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.kernels import KERNELS
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.rows import Sample
from rdted_jax.core.sample.windows import count_within, row_weights
from rdted_jax.core.scores import Scores, Units
from rdted_jax.core.status import Status, first_failure, require
from rdted_jax.options import Spec

_GLOBAL_ORDER = 4


def jumps_within_groups(table: PowerSums, knobs: Knobs, derivatives: int, spec: Spec) -> LocalJumps:
    """Fit both sides at once, at bandwidths in the table's units. It needs b ≥ h."""
    size = count_within(table.sample, xp.stack([knobs.h, knobs.b]), KERNELS[spec.kernel])
    sample = table.within(size[1]).sample
    main = fit_within(sample, knobs.h, spec.p, spec)
    bias_fit = fit_within(sample, knobs.b, spec.q, spec)
    jumps = bias_corrected(
        main,
        bias_fit,
        contrasts=_contrasts(knobs.direction, derivatives, len(main.basis)),
        omitted=_places(spec.q)[:, spec.p],
        residuals=partial(_residuals, sample, spec),
        units=sample.units(spec),
        names=jump_names(spec.outputs, derivatives),
    )

    def of_all_rows() -> Scores:
        return Scores(*table.restored(jumps.scores[:2], size[1]), table.sample.units(spec))

    def rounding() -> Array:
        level = sample.response[: spec.outputs] + sample.centre[0, : spec.outputs, None]
        magnitude = xp.abs(bias_fit.outputs) + xp.abs(level)
        total = ops.einsum("cn,on->co", xp.abs(jumps.scores.weights), magnitude)
        return epsilon(total) * ops.stop_gradient(total).ravel()

    enough = xp.stack([table.ties.start[:, spec.p], table.ties.start[:, spec.q]]) < size
    identified = _identified(main, spec.p, knobs.h) & _identified(bias_fit, spec.q, knobs.b)
    errors, dof = jumps.errors._replace(scores=of_all_rows), jumps.dof if spec.dof else None
    return LocalJumps(
        jumps=jumps._replace(errors=errors, dof=dof),
        rounding=rounding,
        curves=within_curves(sample, main, spec)[:, 0],
        size=size,
        covariates_used=main.kept[1 + 2 * spec.p + spec.indicators :],
        status=first_failure(
            require(enough, Status.TOO_FEW_VALUES), require(identified, Status.ABSORBED)
        ),
    )


def fit_within(
    sample: Sample, bandwidth: Annotated[Array, "side"], order: int, spec: Spec
) -> Regression:
    """Fit polynomials of `order` at a bandwidth."""
    weight = row_weights(sample, bandwidth, KERNELS[spec.kernel])
    weight = weight * sample.per_row(bandwidth.min() / bandwidth)

    def columns(run: slice) -> Array:
        part = sample.part(run)
        right, powers = part.right, ops.monomials(part.distance, order + 1)[1:]
        sides = xp.stack([xp.where(right, 0, powers), xp.where(right, powers, 0)], axis=1)
        # Both sides get one origin back, since they now share their group effects.
        response = part.response + right * (sample.centre[1] - sample.centre[0])[:, None]
        indicator, outputs = right.astype(weight.dtype)[None], spec.outputs
        parts = [indicator, sides.reshape(2 * order, -1), response[outputs:], response[:outputs]]
        return xp.concatenate(parts)

    assert sample.group is not None
    return regress(columns, spec.outputs, weight, Units(sample.group, spec.groups))


def within_curves(
    sample: Sample, fit: Regression, spec: Spec
) -> Annotated[Array, "side output power"]:
    """Return the order-p polynomials of the distance, at the mean group effect."""
    size, outputs, own = len(fit.basis), spec.outputs, 1 + 2 * spec.p + spec.indicators
    share = ops.sum_by(fit.weight, sample.group, spec.groups) / positive(fit.weight.sum())
    # Further factors count as group effects, and covariates are taken out as they were given.
    centre = sample.centre[0]
    origin = [xp.zeros(own, centre.dtype), centre[outputs + spec.indicators :], centre[:outputs]]
    means = xp.sum(fit.means * share, axis=1) + xp.concatenate(origin)
    shown = (np.arange(size) <= 2 * spec.p) | (np.arange(size) >= own)
    left = means[size:] - xp.sum(xp.where(shown, fit.coefficients * means[:size], 0), axis=1)
    constants = xp.stack([left, left + fit.coefficients[:, 0]])[..., None]
    return xp.concatenate([constants, xp.moveaxis(fit.coefficients[:, _places(spec.p)], 1, 0)], -1)


def without_group_effects(sample: Sample, spec: Spec) -> Sample:
    """Return the sample that selects the bandwidths: less the fixed effects of a global quartic."""
    scale = ops.stop_gradient(positive(sample.reach.max()))
    scaled = sample._replace(distance=sample.distance / scale)
    fit = fit_within(scaled, xp.full(2, 1 + 2.0**-26, scale.dtype), _GLOBAL_ORDER, spec)
    size, outputs, covariates = len(fit.basis), spec.outputs, spec.outputs + spec.indicators
    assert fit.means is not None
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


def _places(order: int) -> Annotated[np.ndarray, "side power"]:
    """Where the powers from 1 to `order` stand among the regressors."""
    return 1 + np.arange(2 * order).reshape(order, 2).T


def _contrasts(direction: Array, derivatives: int, size: int) -> Annotated[Array, "sum regressor"]:
    """Rows that turn the coefficients into the jumps in each derivative."""
    factor, identity = jump_factors(direction, derivatives), xp.eye(size, dtype=direction.dtype)
    higher = xp.sum(factor[:, 1:] * identity[_places(derivatives - 1)], axis=0)
    return xp.concatenate([direction * identity[:1], higher])


def _residuals(sample: Sample, spec: Spec, fit: Regression) -> Annotated[Array, "way output row"]:
    """Residuals that allow for what the fit, with its group means, has taken from them."""

    def one_way(clusters: Units, nested: bool | None) -> Array:
        inside, across = partial(jackknifed, fit, clusters), partial(standardized, fit)
        if nested is not None:
            return inside() if nested else across()
        code = xp.where(sample.used, clusters.code, clusters.bound)
        home = ops.take(ops.least_by(code, sample.group, spec.groups, clusters.bound), sample.group)
        return ops.cond(xp.all(~sample.used | (home == code)), inside, across)

    return xp.stack([*map(one_way, sample.units(spec), spec.nested)] or [standardized(fit)])


def _identified(fit: Regression, order: int, bandwidth: Annotated[Array, "side"]) -> Array:
    """Whether no polynomial is lost to the groups, and no dropped column has a jump or a kink."""
    reach, (left, right) = xp.minimum(bandwidth.min(), 1), _places(1)[:, 0]
    left_over = unexplained(*ops.stop_gradient((fit.gram, fit.basis)))
    breaks = xp.stack([left_over[0], reach * (left_over[left] + left_over[right])])
    limit = break_tolerance(reach) * xp.sqrt(fit.squares / positive(fit.weight.sum()))
    return fit.kept[: 1 + 2 * order].all() & xp.all(xp.abs(breaks) <= limit)

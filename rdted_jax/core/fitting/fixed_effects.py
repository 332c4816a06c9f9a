"""Jumps with absorbed fixed effects, whose estimation error enters the covariance."""

from typing import Annotated

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import positive
from rdted_jax.core.fitting.both_sides import fit_both_sides, joint_jumps, places
from rdted_jax.core.fitting.jumps import LocalJumps, jump_names
from rdted_jax.core.fitting.regression import Regression
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.kernels import KERNELS
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.rows import Sample
from rdted_jax.core.sample.windows import count_within
from rdted_jax.core.scores import Scores
from rdted_jax.core.status import Status, first_failure, require
from rdted_jax.core.traced_params import TracedParams
from rdted_jax.options import StaticConfig

_GLOBAL_ORDER = 4


def jumps_within_groups(
    table: PowerSums, params: TracedParams, derivatives: int, config: StaticConfig
) -> LocalJumps:
    """Fit both sides at once, at bandwidths in the table's units. It needs b ≥ h."""
    size = count_within(table.sample, xp.stack([params.h, params.b]), KERNELS[config.kernel])
    sample = table.within(size[1]).sample
    jumps, main, rounding, identified = joint_jumps(sample, params, derivatives, config)

    def of_all_rows() -> Scores:
        return Scores(*table.restored(jumps.scores[:2], size[1]), table.sample.units(config))

    names = jump_names(config.outputs, derivatives)
    errors = jumps.errors._replace(scores=of_all_rows)
    return LocalJumps(
        jumps=jumps._replace(names=names, errors=errors, dof=jumps.dof if config.dof else None),
        rounding=rounding,
        curves=within_curves(sample, main, config)[:, 0],
        size=size,
        covariates_used=main.kept[1 + 2 * config.p + config.indicators :],
        status=first_failure(
            table.enough_values(size, config), require(identified, Status.ABSORBED)
        ),
    )


def within_curves(
    sample: Sample, fit: Regression, config: StaticConfig
) -> Annotated[Array, "side output power"]:
    """Return the order-p polynomials of the distance, at the mean group effect."""
    size = len(fit.basis)
    outputs = config.outputs
    first_covariate = 1 + 2 * config.p + config.indicators
    share = ops.sum_by(fit.weight, sample.group, config.groups) / positive(fit.weight.sum())
    # Further factors count as group effects, and covariates are taken out as they were given.
    centre = sample.centre[0]
    origin = [
        xp.zeros(first_covariate, centre.dtype),
        centre[outputs + config.indicators :],
        centre[:outputs],
    ]
    means = xp.sum(fit.means * share, axis=1) + xp.concatenate(origin)
    shown = (np.arange(size) <= 2 * config.p) | (np.arange(size) >= first_covariate)
    left = means[size:] - xp.sum(xp.where(shown, fit.coefficients * means[:size], 0), axis=1)
    constants = xp.stack([left, left + fit.coefficients[:, 0]])[..., None]
    return xp.concatenate([constants, xp.moveaxis(fit.coefficients[:, places(config.p)], 1, 0)], -1)


def without_group_effects(sample: Sample, config: StaticConfig) -> Sample:
    """Return the sample that selects the bandwidths: less the fixed effects of a global quartic."""
    scale = ops.stop_gradient(positive(sample.reach.max()))
    scaled = sample._replace(distance=sample.distance / scale)
    fit = fit_both_sides(scaled, xp.full(2, 1 + 2.0**-26, scale.dtype), _GLOBAL_ORDER, config)
    size = len(fit.basis)
    outputs = config.outputs
    covariates = config.outputs + config.indicators
    assert fit.means is not None
    effects = fit.means[size:] - ops.matmul(fit.coefficients, fit.means[:size])
    others = fit.coefficients[:, 1 + 2 * _GLOBAL_ORDER :][:, : config.indicators]
    indicators = sample.response[outputs:covariates]
    gap = (sample.centre[1] - sample.centre[0])[outputs:covariates]
    group_part = ops.take(effects, sample.group) + ops.einsum("ok,kn->on", others, indicators)
    group_part = group_part + sample.right * xp.sum(others * gap, axis=1)[:, None]
    # The outputs keep their level, on which a fuzzy design's selection depends.
    weight = xp.where(sample.used, 1 if sample.weight is None else sample.weight, 0)
    mean = xp.sum(weight * group_part, axis=1, keepdims=True) / positive(weight.sum())
    group_part = group_part - mean
    # A treatment that is constant on a side must stay so, for selection to fall back on y.
    unadjusted = sample.response[:outputs]
    varies = xp.any(
        layout.first_rows(sample.rows, sample.length) & (unadjusted[:, None] != 0), axis=-1
    )
    adjust = (np.arange(outputs) == 0) | varies.all(axis=1)
    adjusted = xp.where(sample.used & adjust[:, None], unadjusted - group_part, unadjusted)
    return sample._replace(
        response=xp.concatenate([adjusted, sample.response[covariates:]]),
        centre=xp.concatenate([sample.centre[:, :outputs], sample.centre[:, covariates:]], axis=1),
        group=None,
    )

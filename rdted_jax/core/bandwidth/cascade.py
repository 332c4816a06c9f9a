"""MSE-optimal bandwidths, by the plug-in cascade of Calonico, Cattaneo and Titiunik (2014).

Three stages choose the bandwidths d, b and h in turn, in the units of the table of power sums.

The stages share one compiled body, so their polynomial orders are traced and their matrices are
padded to the largest, q + 2.
"""

from operator import itemgetter
from typing import NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, namespace_of, ops, tree_map, xp
from rdted_jax.core.arrays.linalg import normal, positive
from rdted_jax.core.bandwidth.pilot import Pilot, just_beyond
from rdted_jax.core.fitting.fast.covariates import AdjustedFit, covariate_adjustment
from rdted_jax.core.fitting.fast.polynomials import LocalFit, local_fit
from rdted_jax.core.fitting.fast.sandwich import covariance
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.windows import Windows, open_windows
from rdted_jax.core.scores import multiway_covariance
from rdted_jax.core.status import Status, first_failure, require
from rdted_jax.options import StaticConfig

RULES = ("rd", "sum", "two")
# A bandwidth is a high root of what these fits estimate, so it tolerates more than an estimate.
_MAX_ROUNDING = 0.1
_NEGLIGIBLE = 1e-8


class Constants(NamedTuple):
    """The variance and bias constants of coefficients ν of an order-o fit at the pilot c₀.

    Each array leads with the side axis.
    """

    variance: Array  # (ν, ν′): c₀^(ν+ν′+1) Cov, so that V is 2ν + 1 times its diagonal
    bias: Array  # (ν,): C
    adjustment: Array  # the combination of response columns that the stage works on
    status: Array


class Cascade(NamedTuple):
    """A finished cascade: its bandwidths, and the last stage's estimate of β[p+1]."""

    h: Array
    b: Array
    curvature: Array
    penalty: Array  # λ·Var(β[p+1])
    status: Array


class Stage(NamedTuple):
    """Each side's terms in the MSE of coefficient ν at order o, which a stage minimises."""

    variance: Array
    bias: Array
    curvature: Array  # β[o+1]
    penalty: Array
    order: int | Array
    nu: int | Array


def table_order(config: StaticConfig) -> int:
    """Return the highest polynomial order that the cascade fits."""
    return config.q + 2


def pilot_windows(table: PowerSums, c0: Array, config: StaticConfig) -> Windows:
    """Open the window at c₀, which all stages share."""
    bandwidth = xp.where(c0 > 0, c0, xp.finfo(xp.float32).eps)
    return open_windows(table, xp.full((1, 2), bandwidth), table_order(config), config)


def constants(
    table: PowerSums,
    windows: Windows,
    order: int | Array,
    nu: Array,
    effect: Array | None,
    config: StaticConfig,
) -> Constants:
    """Estimate the variance and bias constants of coefficients `nu` of an order-o fit.

    A fuzzy design works on y - effect·t or, if `effect` is None, on the linearised ratio of
    coefficient `nu[0]`.
    """
    fit = local_fit(table, windows, 0, order, config)
    signs = xp.asarray(layout.side_signs(fit.inverse.shape[-1], fit.inverse.dtype))
    adjustment = covariate_adjustment(table, windows, fit, config, pooled=False).matrix
    if config.fuzzy and effect is not None:
        adjustment = adjustment[:, :1] - effect * adjustment[:, 1:]
    elif config.fuzzy:
        theta = fit.coefficients[..., nu[0]] + xp.where(nu[0] == 0, table.sample.centre, 0)
        least = _NEGLIGIBLE / windows.bandwidth[0, 0] ** nu[0].astype(theta.dtype)
        adjustment = _of_ratio(windows, adjustment, theta * signs[:, nu[0], None], least)
    weights = fit.inverse[:, nu] * signs[:, nu, None]
    c0 = windows.bandwidth[0, 0]
    scaled = weights * (c0 ** nu.astype(c0.dtype))[:, None]
    bias = xp.sum(scaled * windows.gram[0, :, None, order + 1], axis=-1)
    local = AdjustedFit(table, windows, fit, adjustment, config)
    return Constants(
        variance=c0 * multiway_covariance(covariance(local, scaled[None], by_side=True)),
        bias=bias * signs[:, order + 1, None] / c0 ** xp.asarray(order + 1, c0.dtype),
        adjustment=adjustment,
        status=_fit_status(fit),
    )


def run_cascades(
    table: PowerSums,
    pilot: Pilot,
    windows: Windows,
    variants: list[tuple[str, float]],
    nu: int,
    effect: Array | None,
    config: StaticConfig,
) -> list[Cascade]:
    """Run one cascade per (rule, λ) of `variants`, ending at coefficient `nu`."""
    p, q, _ = table.form(config)
    dtype = pilot.reach.dtype
    orders, nus, bias_orders = namespace_of(p).array(
        [[q + 1, q, p], [q + 1, p + 1, nu], [q + 2, q + 1, q]], np.int32
    )
    staged = ops.vmap(
        lambda order, derivative: constants(
            table, windows, order, derivative[None], effect, config
        ),
        orders,
        nus,
    )
    signs = xp.asarray(layout.side_signs(config.q + 3, dtype))

    def cascade(rule: Array, regularization: Array) -> Cascade:
        def stage(bandwidth: Array, step: tuple) -> tuple[Array, tuple]:
            at_pilot, order, nu, bias_order, first = step
            wide = open_windows(table, bandwidth[None], table_order(config), config)
            fit = local_fit(table, wide, 0, bias_order, config)
            coefficients = ops.matmul(at_pilot.adjustment, fit.coefficients)[:, 0] * signs
            curvature = coefficients[:, order + 1]

            def variance() -> Array:
                weights = fit.inverse[None, :, None, order + 1]
                local = AdjustedFit(table, wide, fit, at_pilot.adjustment, config)
                return multiway_covariance(covariance(local, weights, by_side=True))[:, 0, 0]

            penalty = regularization * ops.cond(first, lambda: xp.zeros(2, dtype), variance)
            terms = Stage(
                at_pilot.variance[:, 0, 0],
                at_pilot.bias[:, 0],
                curvature,
                penalty,
                order,
                nu,
            )
            chosen, status = stage_bandwidth(terms, rule, pilot)
            floor = xp.where(rule == RULES.index("two"), pilot.floor, pilot.common_floor)
            chosen = xp.where(first, xp.maximum(chosen, floor), chosen)
            status = first_failure(at_pilot.status, _fit_status(fit), status)
            return chosen, (chosen, curvature, penalty, status)

        steps = (staged, orders, nus, bias_orders, np.arange(3) == 0)
        start = just_beyond(positive(pilot.reach))
        _, (chosen, curvature, penalty, status) = ops.scan(stage, start, steps)
        return Cascade(chosen[2], chosen[1], curvature[2], penalty[2], first_failure(*status))

    rules = np.array([RULES.index(rule) for rule, _ in variants], np.int32)
    weights = np.array([weight for _, weight in variants], dtype)
    if len(variants) == 1:  # vmap would trace the loop a second time
        return [cascade(rules[0], weights[0])]
    stacked = ops.vmap(cascade, xp.asarray(rules), xp.asarray(weights))
    return [tree_map(itemgetter(j), stacked) for j in range(len(variants))]


def stage_bandwidth(stage: Stage, rule: int | Array, pilot: Pilot) -> tuple[Array, Array]:
    """Return a stage's (left, right) bandwidth and a status."""
    variance, bias, curvature, penalty, order, nu = stage
    order = xp.asarray(order, bias.dtype)
    nu = xp.asarray(nu, bias.dtype)
    separate = rule == RULES.index("two")

    def pool(value: Array, sign: int | Array = 1) -> Array:
        return xp.where(separate, value, value[1] + sign * value[0])

    squared_bias = pool(bias * curvature, xp.where(rule == RULES.index("rd"), -1, 1)) ** 2
    numerator = (2 * nu + 1) * pool(variance)
    denominator = 2 * (order + 1 - nu) * (squared_bias + 3 * pool(bias**2 * penalty))
    usable = normal(numerator) & xp.isfinite(numerator) & xp.isfinite(denominator)
    cap = positive(xp.where(separate, pilot.reach, pilot.widest))
    inside = usable & (numerator < denominator * cap ** (2 * order + 3))
    ratio = xp.where(inside, numerator, 1) / xp.where(inside, denominator, 1)
    bandwidth = xp.where(inside, ratio ** (1 / (2 * order + 3)), cap)
    return bandwidth, require(usable, Status.SELECTION_NO_VARIANCE)


def _of_ratio(windows: Windows, adjustment: Array, theta: Array, least: Array) -> Array:
    """Linearise θ_y / θ_t on each side. Fall back on y alone where a side's t does not vary.

    It also falls back where θ_t is below `least` times t, and so is only rounding error. That
    happens when the treatment is piecewise linear, since it then has no curvature.
    """
    theta_y, theta_t = xp.sum(adjustment * theta[:, None], axis=-1).T[..., None, None]
    size = xp.abs(windows.moment[0, :, 1] / positive(windows.gram[0, :, 0])).max(axis=1)
    varies = xp.all((size > 0) & (xp.abs(theta_t[:, 0, 0]) > least * size))
    theta_t = xp.where(varies, theta_t, 1)
    return (
        adjustment[:, :1] - xp.where(varies, theta_y / theta_t, 0) * adjustment[:, 1:]
    ) / theta_t


def _fit_status(fit: LocalFit) -> Array:
    return first_failure(
        require(fit.enough_values, Status.SELECTION_TOO_FEW_VALUES),
        require(fit.rounding < _MAX_ROUNDING, Status.SELECTION_ILL_CONDITIONED),
    )

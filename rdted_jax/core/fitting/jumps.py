"""Jumps at the cutoff, with their bias correction and covariance, from each side's own fit."""

from collections.abc import Callable
from math import factorial
from typing import Annotated, NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import add_to_first
from rdted_jax.core.fitting.covariates import adjustment
from rdted_jax.core.fitting.precision import conditioning_status, rounding_error
from rdted_jax.core.fitting.sandwich import covariance, degrees_of_freedom, row_scores
from rdted_jax.core.fitting.window import LocalFit, Windows, local_fit, open_windows
from rdted_jax.core.knobs import Knobs
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.table import Table
from rdted_jax.core.status import Status, first_failure, require
from rdted_jax.docstrings import described
from rdted_jax.options import Spec


@described
class Jumps(NamedTuple):
    """Treated minus control at the cutoff: (Y, T, Y′, T′) in a fuzzy design.

    Attributes:
        estimate: The conventional jumps.
        cov: Their robust covariance: the paper's S.
    """

    estimate: Annotated[Array, "jump"]
    estimate_bc: Annotated[Array, "jump"]
    cov: Annotated[Array, "jump jump"]
    cov_conventional: Annotated[Array, "jump jump"]


class Measured(NamedTuple):
    """The jumps and what goes with them, in the table's units."""

    jumps: Jumps
    error: Array  # an estimate of the rounding in each jump
    curves: Array  # (side, j): the outcome's fits, in powers of the distance
    size: Array  # (h or b, side): the rows in each window
    dof: Array | None
    covariates_used: Array
    status: Array
    scores: Callable[[], Array]  # (jump, row): each row's part in the corrected jumps' error


def measure_jumps(table: Table, knobs: Knobs, derivatives: int, spec: Spec) -> Measured:
    """Fit each side at the knobs' bandwidths, which are in the table's units."""
    windows = open_windows(table, xp.stack([knobs.h, knobs.b]), spec.q, spec)
    fits = main, pilot = tuple(
        local_fit(table, windows, j, order, spec) for j, order in enumerate(table.form(spec)[:2])
    )
    mix, covariates_used, identified = adjustment(table, windows, main, spec, pooled=True)
    factor = jump_factors(knobs.direction, derivatives)
    jumps, polynomials, correction = _jumps(table, windows, (main, pilot), mix, factor, spec)
    curves = ops.matmul(mix[:, :1], add_to_first(main.coefficients, table.sample.centre))
    enough = require(main.enough_values & pilot.enough_values, Status.TOO_FEW_VALUES)
    reported = polynomials
    if knobs.corrected is not None:
        reported = xp.stack([polynomials[0], knobs.corrected * polynomials[1]])
    return Measured(
        jumps=jumps,
        error=rounding_error(table, windows, fits, polynomials, mix, correction, knobs.cutoff),
        curves=curves[:, 0, : spec.p + 1],
        size=windows.size,
        dof=degrees_of_freedom(table, windows, reported, spec) if spec.dof else None,
        covariates_used=covariates_used,
        status=first_failure(enough, conditioning_status(*fits), identified),
        scores=lambda: row_scores(table, windows, polynomials, pilot, mix, spec),
    )


def jump_factors(direction: Array, derivatives: int) -> Array:
    """Return (side, j, 1) factors that turn coefficients into the jump in derivative j."""
    signs = layout.side_signs(derivatives + 1, direction.dtype)[:, 1:, None]
    return direction * signs * np.array([[factorial(j)] for j in range(derivatives)], signs.dtype)


def weight_polynomials(
    windows: Windows, main: LocalFit, pilot: LocalFit, factor: Array
) -> tuple[Array, Array]:
    """Return the corrected jumps' row weights on both windows, and their bias per next power."""
    weights = factor * main.inverse[:, : factor.shape[1]]
    next_power = windows.gram[main.window, :, None, main.order + 1]
    bias = xp.sum(weights * next_power, axis=-1, keepdims=True)
    return xp.stack([weights, -bias * pilot.inverse[:, None, main.order + 1]]), bias


def _jumps(
    table: Table,
    windows: Windows,
    fits: tuple[LocalFit, LocalFit],
    mix: Array,
    factor: Array,
    spec: Spec,
) -> tuple[Jumps, Array, Array]:
    """The jumps, their row weights as polynomials, and each side's bias correction."""
    (main, pilot), derivatives, direction = fits, factor.shape[1], factor[1, 0, 0]
    curves = ops.matmul(mix, main.coefficients)
    level = xp.sum(mix * table.sample.centre[:, None], axis=-1)
    polynomials, bias = weight_polynomials(windows, main, pilot, factor)
    conventional = xp.sum(factor * curves.mT[:, :derivatives], axis=0)
    conventional = add_to_first(conventional.T, direction * (level[1] - level[0])).T.ravel()
    correction = bias * ops.matmul(mix, pilot.coefficients)[:, None, :, main.order + 1]
    jumps = Jumps(
        estimate=conventional,
        estimate_bc=conventional - correction.sum(axis=0).ravel(),
        cov=covariance(table, windows, polynomials, pilot, mix, spec).sum(axis=0),
        cov_conventional=covariance(table, windows, polynomials[:1], main, mix, spec).sum(axis=0),
    )
    return jumps, polynomials, correction

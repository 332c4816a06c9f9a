"""The effect at a kink, read from a fit with `Spec.kink`."""

from typing import Any, NamedTuple

from rdted_jax.core.arrays import Array, xp
from rdted_jax.core.fitting.jumps import Jumps
from rdted_jax.core.status import Status, first_failure, nan_unless, require
from rdted_jax.docstrings import described


@described
class KinkEstimate(NamedTuple):
    """The effect of one unit of treatment. Unless `status` is 0, the estimates are NaN.

    Attributes:
        estimate: The conventional estimate.
        std_error: The robust standard error of `estimate_bc`.
        std_error_conventional: That of `estimate`, which ignores its bias.
        jumps: Right less left: (Y, T, Y′, T′), or (Y, Y′) if the change in slope is known.
        dof: The degrees of freedom, which `small_sample` uses.
    """

    estimate: Array
    estimate_bc: Array  # bias-corrected
    std_error: Array
    std_error_conventional: Array
    jumps: Jumps
    h: Array  # (left, right)
    b: Array
    n_effective: Array
    dof: Array
    status: Array


def kink_effect(fit: Any, status: Array, slope_change: Array | None) -> KinkEstimate:
    """Read anything with an `Estimate`'s fields. With a treatment there is no `slope_change`."""
    jumps, divisor = fit.jumps, 1.0
    if slope_change is not None:
        jumps = Jumps(fit.estimate, fit.estimate_bc, fit.cov, fit.cov_conventional)
        bends = xp.isfinite(slope_change) & (slope_change != 0)
        status = first_failure(status, require(bends, Status.NO_KINK))
        divisor = xp.where(bends, slope_change, 1)
    ok = status == 0
    # A failed fit's NaN must not reach the gradient of a `slope_change` that other fits share.
    numbers = fit.estimate[1], fit.estimate_bc[1], fit.cov[1, 1], fit.cov_conventional[1, 1]
    estimate, corrected, robust, plain = (xp.where(ok, value, 1) for value in numbers)
    errors = (xp.sqrt(variance) / xp.abs(divisor) for variance in (robust, plain))
    effect = nan_unless(ok, (estimate / divisor, corrected / divisor, *errors))
    return KinkEstimate._make((*effect, jumps, fit.h, fit.b, fit.n_effective, fit.dof, status))

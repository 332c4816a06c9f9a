"""Each side's least squares polynomial, from a window's sums."""

from typing import Annotated, NamedTuple

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.windows import Windows, row_weights
from rdted_jax.options import StaticConfig


class LocalFit(NamedTuple):
    """A polynomial fit on one of the windows."""

    window: int
    order: int | Array
    basis: Annotated[Array, "side power power"]  # rows above the order are zero
    inverse: Annotated[Array, "side power power"]  # (Rᵀ k R)⁻¹; row ν weighs for coefficient ν
    coefficients: Annotated[Array, "side column power"]  # of the centred response
    enough_values: Annotated[Array, "side"]
    rounding: Annotated[Array, "side"]  # relative rounding error of the normal equations


def local_fit(
    table: PowerSums, windows: Windows, window: int, order: int | Array, config: StaticConfig
) -> LocalFit:
    """Fit every response column on a polynomial of `order`, which may be traced."""
    active = xp.arange(windows.basis.shape[-1]) <= order
    basis = xp.where(active[:, None], windows.basis[window], 0)
    inverse = ops.matmul(basis.mT, basis)
    coefficients = ops.matmul(windows.moment[window], inverse)
    if coefficients.dtype == xp.float32:
        # The sums have too few digits for a large sample; refitting the residuals restores them.
        coefficients = coefficients + ops.matmul(
            _residual_moments(table, windows, window, coefficients, config), inverse
        )
    spread = xp.sqrt(windows.magnitude[window, :, None, ::2])
    growth = xp.sum(xp.abs(ops.stop_gradient(basis)) * spread, axis=-1) ** 2
    return LocalFit(
        window=window,
        order=order,
        basis=basis,
        inverse=inverse,
        coefficients=coefficients,
        enough_values=table.ties.start[:, order] < windows.size[window],
        rounding=epsilon(basis) * xp.where(active & (growth == 0), xp.inf, growth).max(axis=-1),
    )


def _residual_moments(
    table: PowerSums, windows: Windows, window: int, coefficients: Array, config: StaticConfig
) -> Array:
    """Return Rᵀ k (y - R·coefficients) on each side, from a pass over the rows."""
    sample = table.sample
    residual = sample.response - sample.evaluate(coefficients)
    weight = row_weights(sample, windows.bandwidth[window], table.form(config).kernel)
    sides = layout.first_rows(windows.size[window], sample.length)
    weighted = xp.where(sides, (weight * residual)[:, None], 0)
    sums = ops.power_sums(coefficients.shape[-1:], xp.stack([sample.distance] * 2), (weighted,))
    return sums.reshape(coefficients.shape)

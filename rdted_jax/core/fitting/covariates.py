"""Covariate adjustment, as a mix of the response's columns."""

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon, orthonormalize
from rdted_jax.core.fitting.window import LocalFit, Windows, row_weights
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.rows import Sample
from rdted_jax.core.sample.table import Table
from rdted_jax.options import Spec


def adjustment(
    table: Table, windows: Windows, fit: LocalFit, spec: Spec, *, pooled: bool
) -> tuple[Array, Array]:
    """Return the mix that gives y - Zγ (and t - Zγ_t), and which covariates are in use.

    The mix has axes (side, output, column). γ comes from both sides when `pooled`, else from each
    side alone. A covariate that the polynomials and earlier covariates explain is left out.
    """
    response, outputs = table.sample.response, spec.outputs
    if len(response) == outputs:
        return unadjusted(response), xp.ones(0, bool)
    sample = table.within(windows.size[fit.window]).sample
    weight = row_weights(sample, windows.bandwidth[fit.window], spec)
    projection = ops.matmul(windows.moment[fit.window], fit.basis.mT)
    # The kernel's 1/h matters across sides.
    share = 1 / windows.bandwidth[fit.window] if pooled else None
    return partial_out(sample._replace(weight=weight), projection, outputs, share)


def unadjusted(response: Array) -> Array:
    """Return the mix that leaves a response without covariates as it is."""
    size = len(response)
    return xp.broadcast_to(xp.eye(size, dtype=response.dtype), (2, size, size))


def partial_out(
    sample: Sample, projection: Array, outputs: int, share: Array | None
) -> tuple[Array, Array]:
    """Do the work of `adjustment`, given each side's `projection` on orthonormal polynomials.

    With a `share` for each side, both have one γ.
    """
    response, sides = sample.response, layout.first_rows(sample.rows, sample.length)
    weight = xp.where(sides, sample.weight, 0)
    raw = ops.einsum("sin,jn->sij", weight[:, None] * response[outputs:], response)
    partial = raw - ops.matmul(projection[:, outputs:], projection.mT)
    scale = xp.diagonal(raw, offset=outputs, axis1=1, axis2=2)
    if share is not None:
        partial = xp.sum(partial * share[:, None, None], axis=0, keepdims=True)
        scale = xp.sum(scale * share[:, None], axis=0, keepdims=True)
    basis = orthonormalize(partial[..., outputs:], epsilon(raw) ** (2 / 3) * scale)
    gamma = ops.matmul(basis.mT, ops.matmul(basis, partial[..., :outputs])).mT
    gamma = xp.broadcast_to(gamma, (2, *gamma.shape[1:]))
    mix = xp.concatenate([unadjusted(response[:outputs]), -gamma], axis=-1)
    return mix, xp.diagonal(basis[0]) != 0

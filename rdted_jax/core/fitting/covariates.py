"""Covariate adjustment, as a mix of the response's columns."""

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon, orthonormalize
from rdted_jax.core.fitting.window import LocalFit, Windows, row_weights
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.table import Table
from rdted_jax.options import Spec


def adjustment(
    table: Table, windows: Windows, fit: LocalFit, spec: Spec, *, pooled: bool
) -> tuple[Array, Array]:
    """Return the mix that gives y - Zγ (and t - Zγ_t), and which covariates are in use.

    The mix has axes (side, output, column). γ comes from both sides when `pooled`, else from each
    side alone. A covariate that the polynomials and earlier covariates explain is left out.
    """
    response = table.sample.response
    outputs = 1 + spec.fuzzy
    identity = xp.broadcast_to(xp.eye(outputs, dtype=response.dtype), (2, outputs, outputs))
    if len(response) == outputs:
        return identity, xp.ones(0, bool)

    sample = table.within(windows.size[fit.window]).sample
    response, sides = sample.response, layout.first_rows(sample.rows, sample.length)
    weight = xp.where(sides, row_weights(sample, windows.bandwidth[fit.window], spec), 0)
    raw = ops.einsum("sin,jn->sij", weight[:, None] * response[outputs:], response)
    projection = ops.matmul(windows.moment[fit.window], fit.basis.mT)
    partial = raw - ops.matmul(projection[:, outputs:], projection.mT)
    scale = xp.diagonal(raw, offset=outputs, axis1=1, axis2=2)
    if pooled:
        share = 1 / windows.bandwidth[fit.window, :, None]  # the kernel's 1/h matters across sides
        partial = xp.sum(partial * share[..., None], axis=0, keepdims=True)
        scale = xp.sum(scale * share, axis=0, keepdims=True)
    basis = orthonormalize(partial[..., outputs:], epsilon(raw) ** (2 / 3) * scale)
    gamma = ops.matmul(basis.mT, ops.matmul(basis, partial[..., :outputs])).mT
    gamma = xp.broadcast_to(gamma, (2, *gamma.shape[1:]))
    return xp.concatenate([identity, -gamma], axis=-1), xp.diagonal(basis[0]) != 0

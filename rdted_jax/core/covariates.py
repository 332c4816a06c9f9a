"""Covariate adjustment, as a mix of the response's columns."""

import jax.numpy as jnp
from jax import Array

from rdted_jax.core import layout
from rdted_jax.core.linalg import einsum, epsilon, matmul, orthonormalize
from rdted_jax.core.table import Table
from rdted_jax.core.window import LocalFit, Windows, row_weights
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
    identity = jnp.broadcast_to(jnp.eye(outputs, dtype=response.dtype), (2, outputs, outputs))
    if len(response) == outputs:
        return identity, jnp.ones(0, bool)

    sides = layout.first_rows(table.sample.rows, table.sample.length)
    weight = jnp.where(sides, row_weights(table, windows, fit.window, spec), 0)
    raw = einsum("sin,jn->sij", weight[:, None] * response[outputs:], response)
    projection = matmul(windows.moment[fit.window], fit.basis.mT)
    partial = raw - matmul(projection[:, outputs:], projection.mT)
    scale = jnp.diagonal(raw, offset=outputs, axis1=1, axis2=2)
    if pooled:
        share = 1 / windows.bandwidth[fit.window, :, None]  # the kernel's 1/h matters across sides
        partial = jnp.sum(partial * share[..., None], axis=0, keepdims=True)
        scale = jnp.sum(scale * share, axis=0, keepdims=True)
    basis = orthonormalize(partial[..., outputs:], epsilon(raw) ** (2 / 3) * scale)
    gamma = matmul(basis.mT, matmul(basis, partial[..., :outputs])).mT
    gamma = jnp.broadcast_to(gamma, (2, *gamma.shape[1:]))
    return jnp.concatenate([identity, -gamma], axis=-1), jnp.diagonal(basis[0]) != 0

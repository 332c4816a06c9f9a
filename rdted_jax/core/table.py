"""One pass over a sample that every bandwidth then shares: power sums per block of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rdted_jax.core import layout
from rdted_jax.core.clusters import Clusters, find_clusters
from rdted_jax.core.kernels import KERNELS
from rdted_jax.core.linalg import einsum, positive
from rdted_jax.core.neighbors import Neighborhoods, neighborhoods, sample_residuals
from rdted_jax.core.power_sums import power_sums
from rdted_jax.core.sample import Sample, without_zero_weights
from rdted_jax.core.status import Status, first_failure, require
from rdted_jax.core.ties import Ties, find_ties
from rdted_jax.options import Spec

# Up to here a masked product per window is cheaper than running totals.
_FEW_BLOCKS = 64


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Table:
    """A sample, scaled and centred, with its block sums."""

    sample: Sample  # distance in units of `scale`; response less `centre`
    scale: Array  # a power of two, so that scaling keeps every comparison exact
    centre: Array  # (side, column)
    ties: Ties
    clusters: Clusters | None
    neighborhoods: Neighborhoods | None
    residual: Array | None  # nn residuals, (column, row)
    # Σ ω dʲ, then Σ ω dʲ y for each column, then any Σ ω² dʲ e²: for each block or, if there are
    # many, as running totals with axes (side, blocks taken).
    sums: Array
    status: Array
    counts: tuple[int, ...] = field(metadata={"static": True})  # powers in each part of `sums`

    @property
    def has_meat(self) -> bool:
        """Whether variances come from `sums`, which holds for nn residuals of a single column."""
        return len(self.counts) > 2

    def whole_blocks(self, count: Array) -> Array:
        """Return the sums over each (window, side) `count` of nearest blocks."""
        if self.sums.ndim == 3:
            return self.sums[np.arange(2), count]
        mask = layout.first_rows(count, len(self.sums)).astype(self.sums.dtype)
        return einsum("wsb,bj->wsj", mask, self.sums)


def tabulate(sample: Sample, spec: Spec, order: int, widest: Array | None = None) -> Table:
    """Prepare `sample` for polynomial fits up to `order`, at bandwidths up to `widest`."""
    extent = sample.reach.max() if widest is None else jnp.minimum(sample.reach.max(), widest)
    _, exponent = jnp.frexp(lax.stop_gradient(positive(extent)))
    scale = jnp.ldexp(jnp.ones_like(extent), exponent)
    sample = without_zero_weights(sample)
    ties = find_ties(sample, spec)
    # Centring on the nearest row makes a constant column exactly zero.
    centre = lax.stop_gradient(jnp.stack([sample.response[:, 0], sample.response[:, -1]]))
    response = jnp.where(sample.used, sample.response - sample.per_row(centre), 0)
    # Rows beyond every window only need to stay finite under high powers.
    sample = sample._replace(distance=jnp.minimum(sample.distance / scale, 2), response=response)

    rows = residual = None
    if spec.vce == "nn":
        rows = neighborhoods(sample, ties)
        residual = sample_residuals(rows, sample, spec.neighbors)

    weight = jnp.ones_like(sample.distance) if sample.weight is None else sample.weight
    degree = KERNELS[spec.kernel].degree
    values = [weight[None], weight * response]
    counts = [2 * order + 1 + degree, order + 1 + degree]
    if residual is not None and len(response) == 1:
        values.append((weight * residual) ** 2)
        counts.append(2 * order + 1 + 2 * degree)
    block = layout.block_size(sample.length)
    sums = power_sums(
        tuple(counts),
        sample.distance.reshape(-1, block),
        tuple(value.reshape(len(value), -1, block) for value in values),
    )
    if len(sums) > _FEW_BLOCKS:
        sums = jnp.pad(jnp.cumsum(jnp.stack([sums, sums[::-1]]), axis=1), ((0, 0), (1, 0), (0, 0)))
    status = first_failure(
        require(sample.rows > 0, Status.EMPTY_SIDE),
        require(jnp.any(response[0] != 0), Status.CONSTANT_OUTCOME),
    )
    clusters = find_clusters(sample, spec)
    return Table(sample, scale, centre, ties, clusters, rows, residual, sums, status, tuple(counts))


def split_sums(
    sums: Array, counts: Sequence[int], columns: int
) -> tuple[Array, Array, Array | None]:
    """Split the output of `power_sums` into Gram sums, response sums and any meat sums."""
    end = counts[0] + columns * counts[1]
    moment = sums[..., counts[0] : end].reshape(*sums.shape[:-1], columns, counts[1])
    return sums[..., : counts[0]], moment, sums[..., end:] if len(counts) > 2 else None

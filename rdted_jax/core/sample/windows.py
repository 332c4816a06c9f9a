"""A window's kernel-weighted sums, from whole blocks of the table and a short tail."""

from functools import reduce
from typing import Annotated, NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, ops, traced_once, xp
from rdted_jax.core.arrays.linalg import epsilon, hankel, orthonormalize
from rdted_jax.core.sample import layout
from rdted_jax.core.sample.kernels import PolynomialKernel
from rdted_jax.core.sample.neighbors import edge_residuals
from rdted_jax.core.sample.power_sums import PowerSums, meat_powers, pairs, split_sums, whole_blocks
from rdted_jax.core.sample.rows import Sample
from rdted_jax.options import StaticConfig

_LANES = 8  # a tail is whole vectors long


class Windows(NamedTuple):
    """Windows that share one residual sample: the widest of them.

    Polynomials are in the table's scaled distance. The kernel's factor 1/h is left out, since it
    cancels within a side.
    """

    bandwidth: Annotated[Array, "window side"]
    size: Annotated[Array, "window side"]  # rows
    gram: Annotated[Array, "window side power power"]  # Rᵀ k R
    magnitude: Annotated[Array, "window side sum"]  # Σ ω dʲ, which rounding scales with
    basis: Annotated[Array, "window side power power"]  # orthonormal polynomials, one per row
    moment: Annotated[Array, "window side column power"]  # Rᵀ k y
    meat: Annotated[Array, "window side pair meat"] | None  # Σ ω² dʲ e e′, without the kernel
    edge_rank: Annotated[Array, "side edge"]  # the last rows of the residual sample
    edge_residual: Annotated[Array, "column side edge"] | None  # their nn residuals


def count_within(
    sample: Sample, bandwidth: Annotated[Array, "... side"], kernel: PolynomialKernel
) -> Array:
    """Count the rows within each bandwidth, by a search that probes 32 at a time."""
    size = xp.zeros(bandwidth.shape, xp.int32)
    for shift in reversed(range(0, (sample.length - 1).bit_length(), 5)):
        probes = np.arange(1, min(32, sample.length >> shift) + 1, dtype=np.int32) << shift
        trial = size[..., None] + probes
        fits = kernel.covers(sample.at_rank(trial - 1), bandwidth[..., None]) & (
            trial <= sample.rows[:, None]
        )
        size = size + (xp.sum(fits, axis=-1, dtype=xp.int32) << shift)
    return size


@traced_once("order", "config")
def open_windows(
    table: PowerSums, bandwidth: Annotated[Array, "window side"], order: int, config: StaticConfig
) -> Windows:
    """Gather the sums for fits up to `order` at each bandwidth, in the table's units."""
    sample = table.sample
    kernel = table.form(config).kernel
    size = ops.stored(count_within(sample, bandwidth, kernel))
    widest = reduce(xp.maximum, size)  # unlike a reduction, this fuses
    edge_rank = widest[:, None] + xp.arange(-config.neighbors, 0, dtype=xp.int32)
    edge_residual = None
    if table.neighborhoods is not None:
        edge_residual = ops.stored(edge_residuals(table.neighborhoods, edge_rank, config.neighbors))

    # A window is whole blocks, then a tail of less than a block plus any of the edge rows.
    block = layout.block_size(sample.length)
    whole = xp.clip(widest - config.neighbors, 0, size) // block
    width = min(block + -(-config.neighbors // _LANES) * _LANES, sample.length)
    first = xp.minimum(whole * block, sample.length - width)
    start = xp.where(layout.SIDES, sample.length - width - first, first)
    steps = np.arange(width, dtype=np.int32)
    rank = first[..., None] + np.stack([steps, steps[::-1]])

    def tail_of(rows: Array) -> Array:
        return ops.take_runs(rows, start, width)

    distance = tail_of(sample.distance)
    weight = ((whole[..., None] * block <= rank) & (rank < size[..., None])).astype(distance.dtype)
    if sample.weight is not None:
        weight = weight * tail_of(sample.weight)

    # The tail is weighed row by row: through power sums, a far outlier whose kernel weight is
    # almost zero would cancel the digits of all other rows.
    weighted = weight * kernel(distance, bandwidth[..., None])
    distance, weighted, response = ops.stored((distance, weighted, tail_of(sample.response)))
    values = [weighted[None], weighted * response]
    counts = [2 * order + 1, order + 1]
    if table.has_meat and table.residual is not None and edge_residual is not None:
        residual = tail_of(table.residual)
        for j in range(config.neighbors):
            edge = edge_residual[:, None, :, j, None]
            residual = xp.where(rank == edge_rank[:, j, None], edge, residual)
        values = values + [product[None] for product in pairs(ops.stored(weight * residual))]
        counts = counts + [meat_powers(order, config)] * (len(values) - 2)
    tail = ops.power_sums(tuple(counts), distance, tuple(values))
    tail_gram, moment, meat = split_sums(tail, counts, len(sample.response))

    raw, raw_moment, raw_meat = split_sums(
        whole_blocks(table.sums, whole), table.counts.value, len(sample.response)
    )
    raw = raw[..., : counts[0] + kernel.degree]
    moment = moment + kernel.weigh(
        raw_moment[..., : counts[1] + kernel.degree], bandwidth[..., None]
    )
    if meat is not None and raw_meat is not None:
        meat = meat + raw_meat[..., : counts[2]]
    gram = hankel(tail_gram + kernel.weigh(raw, bandwidth), order + 1)
    magnitude = ops.stop_gradient(tail_gram + raw[..., : counts[0]])
    basis = orthonormalize(gram, epsilon(gram) * magnitude[..., ::2])
    return Windows(bandwidth, size, gram, magnitude, basis, moment, meat, edge_rank, edge_residual)


def row_weights(
    sample: Sample, bandwidth: Annotated[Array, "side"], kernel: PolynomialKernel
) -> Annotated[Array, "row"]:
    """Return every row's weight ω·K in the window of a bandwidth; zero outside it."""

    def weigh(part: Sample) -> Array:
        edge = part.per_row(bandwidth)
        weight = kernel.at(part.distance * part.per_row(1 / bandwidth))
        if part.weight is not None:
            weight = weight * part.weight
        return xp.where(part.used & kernel.covers(part.distance, edge), weight, 0)

    return sample.map_rows(weigh)

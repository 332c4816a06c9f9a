"""From raw columns to a sample in the sorted layout."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rdted_jax.core import layout
from rdted_jax.core.linalg import horner, positive
from rdted_jax.core.status import Status, first_failure, require
from rdted_jax.options import Spec


class Data(NamedTuple):
    """One dataset as JAX or NumPy columns, None if absent. NaN marks a missing value."""

    y: Any
    x: Any
    treatment: Any = None
    covariates: Any = None  # (rows, covariates)
    weights: Any = None
    cluster: Any = None  # integer codes from 0


class Sample(NamedTuple):
    """A dataset in the sorted layout. Unused rows hold zeros."""

    distance: Array  # |x - cutoff|
    response: Array  # (columns, rows): outcome, treatment if any, covariates
    weight: Array | None
    cluster: Array | None
    rows: Array  # on each side

    @property
    def length(self) -> int:
        """The static number of rows, unused ones included."""
        return self.distance.shape[0]

    @property
    def right(self) -> Array:
        """Which rows are on the right."""
        return jnp.arange(self.length, dtype=jnp.int32) >= self.length - self.rows[1]

    @property
    def used(self) -> Array:
        """Which rows are on either side."""
        return self.right | (jnp.arange(self.length, dtype=jnp.int32) < self.rows[0])

    @property
    def reach(self) -> Array:
        """Each side's range: its largest distance."""
        return self.at_rank(self.rows[:, None] - 1)[:, 0]

    def at_rank(self, rank: Array) -> Array:
        """Return the distances at ranks whose last two axes are (side, any)."""
        return layout.take(self.distance, layout.row_at(rank, self.length))

    def per_row(self, value: Array) -> Array:
        """Spread a value with a leading side axis over a new last axis of rows."""
        return jnp.where(self.right, value[1, ..., None], value[0, ..., None])

    def evaluate(self, polynomials: Array) -> Array:
        """Evaluate (side, ..., power) polynomials at each row's distance, on a new last axis."""
        # Choosing a side per power, not all at once, keeps XLA from storing coefficients per row.
        powers = range(polynomials.shape[-1])
        return horner([self.per_row(polynomials[..., j]) for j in powers], self.distance)


def pad_rows(data: Data, length: int) -> Data:
    """Append missing rows up to `length`."""

    def pad(column: Array) -> Array:
        fill = jnp.nan if jnp.issubdtype(column.dtype, jnp.floating) else 0
        widths = [(0, length - len(column))] + [(0, 0)] * (column.ndim - 1)
        return jnp.pad(column, widths, constant_values=fill)

    return jax.tree.map(pad, data)


def lay_out(data: Data, cutoff: Array, direction: Array, *, ascending: bool = False) -> Data:
    """Pad `data` to whole blocks and sort it on the device. Incomplete rows get a NaN in x.

    `ascending` promises strictly increasing x, then any padding, and a treated right side. It saves
    the sort.
    """
    data = pad_rows(data, layout.padded_length(len(data.x)))
    if ascending:
        # A broken promise must fail the fit, which it does with no rows left.
        usable = jnp.all((data.x[1:] > data.x[:-1]) | jnp.isnan(data.x[1:]))
        order = layout.order_of_ascending(data.x - cutoff)
    else:
        usable = ~jnp.isnan(jnp.column_stack(jax.tree.leaves(data._replace(cluster=None)))).any(1)
        order = layout.sort_order(jnp.where(usable, data.x - cutoff, jnp.nan), direction)
    data = data._replace(x=jnp.where(usable, data.x, jnp.nan))
    return jax.tree.map(lambda column: layout.take(column.T, order).T, data)


def check_sample(data: Data, cutoff: Array, direction: Array, spec: Spec) -> tuple[Sample, Array]:
    """Turn data that is already in the layout into a sample and a status.

    Rows with NaN in x are unused. Bad values become zeros, so that what follows stays finite.
    """
    z = data.x - cutoff
    used, right = ~jnp.isnan(z), layout.on_right(z, direction)
    columns = [data.y, data.treatment, None if data.covariates is None else data.covariates.T]
    response = jnp.vstack([column for column in columns if column is not None])
    finite = jnp.isfinite(z) & jnp.isfinite(response).all(axis=0)
    checks = []
    weight, cluster = data.weights, data.cluster
    if weight is not None:
        finite &= jnp.isfinite(weight)
        checks.append(require(~used | (weight >= 0), Status.NEGATIVE_WEIGHT))
        weight = jnp.where(finite & (weight > 0), weight, 0)
        weight /= lax.stop_gradient(positive(weight.max()))
    if cluster is not None:
        known = (cluster >= 0) & (cluster < spec.clusters)
        checks.append(require(~used | known, Status.BAD_CLUSTER))
        cluster = jnp.where(known, cluster, 0).astype(jnp.int32)
    sample = Sample(
        distance=jnp.where(finite, jnp.where(right, z, -z), 0),
        response=jnp.where(finite, response, 0),
        weight=weight,
        cluster=cluster,
        rows=jnp.stack([used & ~right, right]).sum(axis=1, dtype=jnp.int32),
    )
    return sample, first_failure(require(finite == used, Status.NOT_FINITE), *checks)


def without_zero_weights(sample: Sample) -> Sample:
    """Move rows of weight zero among the unused ones: they belong to no window."""
    if sample.weight is None:
        return sample
    length = sample.length
    keep = layout.first_rows(sample.rows, length) & (sample.weight > 0)
    count = keep.sum(axis=1, dtype=jnp.int32)
    slot = jnp.cumsum(sample.weight > 0, dtype=jnp.int32) - 1
    slot = jnp.where(sample.right, slot + length - count.sum(dtype=jnp.int32), slot)
    slot = jnp.where(sample.weight > 0, slot, length)

    def move(values: Array) -> Array:
        return jnp.zeros_like(values).at[..., slot].set(values, mode="drop")

    return jax.tree.map(move, sample._replace(rows=None))._replace(rows=count)  # type: ignore[arg-type]

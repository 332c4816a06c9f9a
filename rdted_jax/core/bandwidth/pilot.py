"""The rule-of-thumb pilot bandwidth, and the limits that every selected bandwidth obeys."""

from typing import NamedTuple

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon, positive
from rdted_jax.core.sample.clusters import count_clusters, find_clusters
from rdted_jax.core.sample.kernels import PolynomialKernel
from rdted_jax.core.sample.neighbors import SQRT_EPS
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.rows import Sample
from rdted_jax.core.sample.ties import FLOOR_VALUES, find_ties
from rdted_jax.options import StaticConfig

MASS_POINT_SHARE = 0.2
MIN_ROWS = 20  # with fewer there is no cascade, and h = b = the larger range


class Pilot(NamedTuple):
    """The unweighted summary of x that bandwidth selection needs, in the table's units."""

    spread: Array  # c₀ for a kernel constant of 1, before its limits
    reach: Array  # each side's range
    floor: Array  # each side's mass-point floor, or 0
    rows: Array
    units: Array  # rows, or the two sides' clusters added: the N of the cer selectors

    @property
    def widest(self) -> Array:
        """The larger range. Unlike a reduction, a comparison of two needs no kernel of its own."""
        return xp.maximum(*self.reach)

    @property
    def common_floor(self) -> Array:
        """The higher of the two sides' mass-point floors."""
        return xp.maximum(*self.floor)

    def bandwidth(self, kernel: PolynomialKernel) -> Array:
        """Return the pilot bandwidth c₀."""
        capped = xp.minimum(kernel.pilot_constant * self.spread, self.widest)
        return xp.maximum(capped, self.common_floor)


def just_beyond(distance: Array) -> Array:
    """Return a bandwidth whose window includes the rows at `distance`."""
    return distance * (1 + max(SQRT_EPS, 4 * epsilon(distance)))


def find_pilot(sample: Sample, table: PowerSums, config: StaticConfig) -> Pilot:
    """Summarise `sample`, which unlike the table's still has its rows of weight zero."""
    ties = table.ties
    clusters = table.clusters
    if sample.weight is not None:
        ties = find_ties(sample, config)
        clusters = find_clusters(sample, config)
    dtype = sample.distance.dtype
    reach = sample.reach / table.scale
    rows = sample.rows.sum(dtype=xp.int32)

    distinct = rows
    floor = xp.zeros_like(reach)
    if config.masspoints == "adjust" and config.ties:
        distinct = ties.distinct.sum()
        # In floating point, as rdrobust has it: a share of exactly one fifth falls just short.
        repeated = 1 - ties.distinct.astype(dtype) / positive(sample.rows.astype(dtype))
        rank = xp.minimum(ties.start[:, FLOOR_VALUES - 1], sample.rows - 1)
        tenth = just_beyond(sample.at_rank(rank[:, None])[:, 0] / table.scale)
        floor = xp.where(xp.any(repeated >= MASS_POINT_SHARE), tenth, 0)

    low, median, high = _quartiles(sample) / table.scale
    spread = xp.minimum(_standard_deviation(sample, table.scale, median), (high - low) / 1.349)
    spread = spread * positive(distinct.astype(dtype)) ** -0.2
    units = rows if (count := count_clusters(clusters, sample.rows)) is None else count.sum()
    return Pilot(spread, reach, floor, rows, positive(units.astype(dtype)))


def _standard_deviation(sample: Sample, scale: Array, median: Array) -> Array:
    """Return the standard deviation of x in one pass over the rows.

    The sums are centred on the median, which is within one standard deviation of the mean, so they
    lose no digits.
    """

    def sums(part: Sample) -> Array:
        z = xp.where(part.right, part.distance, -part.distance) / scale
        z = xp.where(part.used, z - ops.stop_gradient(median), 0)
        return ops.totals([z, z * z])

    total, squares = sample.sum_rows(sums)
    rows = positive(sample.rows.sum().astype(total.dtype))
    return xp.sqrt(positive(squares - total**2 / rows) / positive(rows - 1))


def _quartiles(sample: Sample) -> Array:
    """Return the quartiles of x. Each averages two order statistics (Hyndman and Fan's type 2)."""
    left = sample.rows[0]
    length = sample.length
    quarters = sample.rows.sum(dtype=xp.int32) * xp.array([1, 1, 2, 2, 3, 3], xp.int32)
    index = (quarters - xp.array([1, 0] * 3, xp.int32)) // 4
    position = xp.where(index < left, left - 1 - index, length - 1 - (index - left))
    distance = ops.take(sample.distance, xp.clip(position, 0, length - 1))
    z = xp.where(index < left, -distance, distance)
    return (z[::2] + z[1::2]) / 2

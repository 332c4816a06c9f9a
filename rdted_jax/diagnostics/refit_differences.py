"""Influence scores with no compiled gradient: differences between refits on NumPy."""

from dataclasses import replace
from functools import partial

import numpy as np

from rdted_jax.core.arrays import tree_map
from rdted_jax.core.sample.kernels import KERNELS
from rdted_jax.core.sample.layout import padded_length
from rdted_jax.core.sample.power_sums import PowerSums, summed_columns
from rdted_jax.core.traced_params import TracedParams
from rdted_jax.engine import tasks
from rdted_jax.engine.dataset import Dataset
from rdted_jax.engine.runner import NUMPY
from rdted_jax.options import StaticConfig

_STEP, _TOLERANCE = 1e-5, 1e-4
# Compiling a gradient takes as long as so many small refits, or a few dozen of so many rows.
_MOST_REFITS, _MOST_ROWS = 2000, 200_000


def scores_by_refits(
    dataset: Dataset, params: np.ndarray, config: StaticConfig
) -> np.ndarray | None:
    """Return each slot's part in `tasks.table_statistics`, to about five digits.

    None means that a gradient is quicker, or that the fit has too few digits for differences.
    """
    given = TracedParams.unpack(params)
    near = dataset.within(np.maximum(given.h, given.b))
    count = int(near.sum())
    most = (
        _MOST_ROWS
        if dataset.variance_in_table(config)
        else _MOST_REFITS / dataset.memory_per_row(config)
    )
    if count > most:
        return None
    slots = np.sort(np.argsort(~near, kind="stable")[: padded_length(count)])  # whole blocks
    data, weights = tree_map(lambda v: v[slots], (dataset.data, dataset.weights()))
    config = replace(config, ties=bool(np.any(data.x[1:] == data.x[:-1])))
    table, _ = NUMPY(tasks.prepare_points, data._replace(weights=weights), params, config=config)
    statistics = partial(NUMPY, tasks.table_statistics, table, params, config=config)
    own = table.sample.weight  # of the rows that have weight, in their order
    before = statistics(own)
    found = np.zeros((len(before), len(own)))
    for rows, direction in NUMPY(_directions, table, given, config):
        lighter = own.copy()
        lighter[rows] *= 1 - _STEP * direction
        found[:, rows] += np.outer((statistics(lighter) - before) / _STEP, direction)
    # Scaling all weights changes nothing, so the scores must add up to zero.
    if not (np.abs(found.sum(axis=1)) <= _TOLERANCE * np.abs(found).sum(axis=1)).all():
        return None
    scores = np.zeros((len(before), len(near)))
    scores[:, slots[weights > 0]] = found[:, own > 0]
    return scores


def _directions(
    table: PowerSums, params: TracedParams, config: StaticConfig
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Orthonormal directions that span the scores, each with the rows that it changes.

    If a fit reads only the table's sums, then among the rows of the same side and windows a score
    is one linear function of a row's terms in those sums. A few dozen directions span these.
    """
    sample, covers = table.sample, KERNELS[config.kernel].covers
    assert sample.weight is not None
    in_h, in_b = (
        covers(sample.distance, sample.per_row(ends / table.scale)) for ends in (params.h, params.b)
    )
    directions = []
    for side, outward in ((~sample.right, 1), (sample.right, -1)):
        rows = np.flatnonzero(side & (sample.weight > 0) & (in_h | in_b))[::outward]
        # The last rows have other neighbours within the window than in the table.
        count = max(len(rows) - config.neighbors, 0) if table.has_meat and not config.groups else 0
        shared, alone = rows[:count], rows[count:]
        directions += [(row[None], np.ones(1)) for row in alone]
        for part in np.split(shared, [np.count_nonzero((in_h & in_b)[shared])]):
            if len(part):
                directions += [(part, direction) for direction in _basis(table, part).T]
    return directions


def _basis(table: PowerSums, rows: np.ndarray) -> np.ndarray:
    counts, distance = table.counts.value, table.sample.distance[rows]
    columns = summed_columns(table.sample, table.residual, counts, rows)
    terms = [
        column[:, None] * np.vander(distance, count, increasing=True)
        for part, count in zip(columns, counts, strict=True)
        for column in part
    ]
    return np.linalg.qr(np.hstack(terms))[0]

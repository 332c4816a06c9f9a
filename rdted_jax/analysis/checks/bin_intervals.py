"""The standard error and the interval of each bin's mean."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from rdted_jax.core.scores import settled
from rdted_jax.engine.runner import NUMPY
from rdted_jax.inputs.clusters import each_way


def with_intervals(
    table: pd.DataFrame, place: np.ndarray, y: Any, weight: Any, cluster: Any, alpha: float
) -> pd.DataFrame:
    """Add `std_error`, `lower` and `upper` to a table of bins. `place` is each row's bin.

    A cluster's rows in a bin are one unit. A bin that shows no spread of its own, such as one with
    a single unit, borrows that of the others.
    """
    mean, total = table.y.to_numpy(), table.weight.to_numpy()
    share = weight / total[place]
    score = share * (y - mean[place])
    ways = np.array([_by_unit(place, score, share, way) for way in each_way(cluster) or [None]])
    units, effective = ways[:, :2].min(axis=0)
    squares = NUMPY(settled, ways[:, 2, :, None, None])[:, 0, 0]
    spare = np.maximum(units - 1, 1)
    variance = squares * units / spare
    flat = (units == 1) | (squares <= (1e-14 * mean) ** 2)

    dof = spare.astype(float)
    for side in (table.side == "left", table.side == "right"):
        lenders = ~flat & side if (~flat & side).any() else ~flat
        needy = flat & side.to_numpy()
        variance[needy] = np.nan
        if lenders.any():
            pooled = np.average((variance * effective)[lenders], weights=spare[lenders])
            variance[needy], dof[needy] = pooled / effective[needy], spare[lenders].sum()
    error = np.sqrt(variance)
    margin = -scipy.special.stdtrit(dof, alpha / 2) * error
    lower, upper = mean - margin, mean + margin

    if np.all((y == 0) | (y == 1)):
        # Clopper and Pearson's, at Korn and Graubard's effective number of rows.
        mean = np.clip(mean, 0, 1)
        quantiles = scipy.special.stdtrit([np.maximum(table.n - 1, 1), spare], alpha / 2)
        rows = mean * (1 - mean) / np.where(flat, 1, squares) * (quantiles[0] / quantiles[1]) ** 2
        rows = np.where(flat, effective, np.clip(rows, 1, 1 / np.bincount(place, share**2)))
        ones, zeros = rows * mean, rows * (1 - mean)
        lower = np.where(ones > 0, scipy.special.betaincinv(ones, zeros + 1, alpha / 2), 0)
        upper = np.where(zeros > 0, scipy.special.betaincinv(ones + 1, zeros, 1 - alpha / 2), 1)
    return table.assign(std_error=error, lower=lower, upper=upper)


def _by_unit(place: np.ndarray, score: np.ndarray, share: np.ndarray, cluster: Any) -> list:
    """Each bin's units, their effective number, and their summed squared scores."""
    if cluster is not None:
        keys, unit = np.unique(place * (int(cluster.max()) + 1) + cluster, return_inverse=True)
        score, share = np.bincount(unit, score), np.bincount(unit, share)
        place = keys // (int(cluster.max()) + 1)
    return [np.bincount(place), 1 / np.bincount(place, share**2), np.bincount(place, score**2)]

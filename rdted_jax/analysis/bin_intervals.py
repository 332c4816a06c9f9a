"""The standard error and the interval of each bin's mean."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special


def with_intervals(
    table: pd.DataFrame, place: np.ndarray, y: Any, weight: Any, cluster: Any, alpha: float
) -> pd.DataFrame:
    """Add `std_error`, `lower` and `upper` to a table of bins. `place` is each row's bin.

    A cluster's rows in a bin are one unit. A bin that shows no spread of its own, such as one with
    a single unit, borrows that of the others.
    """
    mean, total = table.y.to_numpy(), table.weight.to_numpy()
    share = weight / total[place]
    score, part, owner = share * (y - mean[place]), share, place
    if cluster is not None:
        keys, unit = np.unique(place * (int(cluster.max()) + 1) + cluster, return_inverse=True)
        score, part = np.bincount(unit, score), np.bincount(unit, share)
        owner = keys // (int(cluster.max()) + 1)
    units, squares = np.bincount(owner), np.bincount(owner, score**2)
    effective = 1 / np.bincount(owner, part**2)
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
    margin = -special.stdtrit(dof, alpha / 2) * error
    lower, upper = mean - margin, mean + margin

    if np.all((y == 0) | (y == 1)):
        # Clopper and Pearson's, at Korn and Graubard's effective number of rows.
        mean = np.clip(mean, 0, 1)
        quantiles = special.stdtrit([np.maximum(table.n - 1, 1), spare], alpha / 2)
        rows = mean * (1 - mean) / np.where(flat, 1, squares) * (quantiles[0] / quantiles[1]) ** 2
        rows = np.where(flat, effective, np.clip(rows, 1, 1 / np.bincount(place, share**2)))
        ones, zeros = rows * mean, rows * (1 - mean)
        lower = np.where(ones > 0, special.betaincinv(ones, zeros + 1, alpha / 2), 0)
        upper = np.where(zeros > 0, special.betaincinv(ones + 1, zeros, 1 - alpha / 2), 1)
    return table.assign(std_error=error, lower=lower, upper=upper)

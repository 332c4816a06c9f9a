"""What a study warns of: in a design's first draws, and in an estimator's results."""

from collections.abc import Sequence
from math import floor, log10

import numpy as np

from rdted_jax.core.sample.rows import Data
from rdted_jax.simulation.cells import Cell
from rdted_jax.simulation.plan import Point
from rdted_jax.simulation.step import OWN
from rdted_jax.typeset.formats import number

# The draws stop short of the ends of x by a share that falls with their number.
_LEAST_SLACK, _ROWS_AT_AN_END = 0.02, 30
_MANY_AT_CUTOFF = 0.002  # as a share of the rows
_FEWEST_DRAWS, _GROSS = 30, 1.5


def of_draws(draws: Data, point: Point) -> list[str]:
    """Return the warnings that a design's first few replications call for."""
    dgp = point.source.sampler.dgp
    y, z = np.asarray(draws.y), np.asarray(draws.x) - dgp.cutoff
    found = [_too_wide(z, dgp.name, point.truth.delta)]
    if len(z) > 1 and all(np.array_equal(v[0], v[1], equal_nan=True) for v in (y, z)):
        found.append(
            f"The design {dgp.name!r} draws the same data in every replication, so the Monte Carlo "
            f"errors mean nothing. Take all its randomness from the {'rng' if dgp.host else 'key'} "
            "that it is given."
        )
    said = dgp.at_cutoff or dgp.kink or all("at_cutoff" in c.settings for c in point.cells)
    if not said and (share := np.mean(z == 0)) > max(_MANY_AT_CUTOFF, 1 / z.shape[1]):
        found.append(
            f"{share:.1%} of the rows of {dgp.name!r} lie exactly at the cutoff, and count as "
            'treated. Say which they are: DGP(..., at_cutoff="treated") or "control".'
        )
    return [*filter(None, found)]


def of_spread(cells: Sequence[Cell]) -> list[str]:
    """Return a warning for each estimator whose standard errors are far from its actual spread."""
    found: dict[str, str] = {}
    for cell in (one for one in cells if OWN in one.selectors):
        rows = {m.metric: (v, e, k) for m, v, e, k in cell.tally.rows()}
        if not rows or cell.tally.done - rows["se_effect"][2] < _FEWEST_DRAWS:
            continue
        (said, *_), (actual, error, _) = rows["se_effect"], rows["sd_effect"]
        if abs(said - actual) > 4 * error > 0 and not actual / _GROSS <= said <= actual * _GROSS:
            found[cell.method] = (
                f"The standard errors of {cell.method!r} average {number(said, 3)}, but its "
                f"estimates spread by {number(actual, 3)}. If it returns two numbers, they are "
                "read as the effect and its variance. For an interval or a standard error, return "
                "a dict with estimate, and std_error or lower and upper."
            )
    return [*found.values()]


def _too_wide(z: np.ndarray, name: str, delta: np.ndarray) -> str:
    """A warning if any δ passes all the values of x that the draws have on one side."""
    low, high = np.fmin.reduce(z, axis=None), np.fmax.reduce(z, axis=None)
    reach = min(-low, high)
    wide = delta[delta > reach + max(_LEAST_SLACK * reach, _ROWS_AT_AN_END * (high - low) / z.size)]
    if not (reach > 0 and len(wide)):  # with an empty side, the fits will say what is wrong
        return ""
    # Most datasets should have rows out to the suggested δ.
    typical = np.nanmedian(np.minimum(-np.fmin.reduce(z, axis=1), np.fmax.reduce(z, axis=1)))
    usable = typical if typical > 0 else reach
    unit = 10.0 ** floor(log10(usable))
    return (
        f"δ = {', '.join(map(number, wide))} reaches beyond the design {name!r}, whose "
        f"first draws of x run from {number(low, 2)} to {number(high, 2)} around the cutoff. The "
        "band's metrics and the squared errors there score a stretch that holds no rows. Give "
        f"delta={number(floor(usable / unit) * unit)} or less."
    )

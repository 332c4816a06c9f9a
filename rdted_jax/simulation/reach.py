"""Noticing a window δ that reaches beyond a design's values of x."""

from math import floor, log10

import numpy as np

from rdted_jax.simulation.chunks import Chunk
from rdted_jax.typeset.formats import number

# The draws stop short of the ends of x by a share that falls with their number.
_LEAST_SLACK, _ROWS_AT_AN_END = 0.02, 30


def too_wide(chunk: Chunk, delta: np.ndarray) -> str:
    """Return a warning if any δ passes all the values of x that the chunk has on one side."""
    part = next(iter(chunk.parts().values()))
    z = part.x[: chunk.count if chunk.dgp.host else None] - chunk.dgp.cutoff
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
        f"δ = {', '.join(map(number, wide))} reaches beyond the design {chunk.dgp.name!r}, whose "
        f"first draws of x run from {number(low, 2)} to {number(high, 2)} around the cutoff. The "
        "band's metrics and the squared errors there score a stretch that holds no rows. Give "
        f"delta={number(floor(usable / unit) * unit)} or less."
    )

"""A check against a second cutoff, in words."""

import numpy as np

from rdted_jax.display.formats import interval, number, percent, why, wrapped
from rdted_jax.results.two_cutoffs import TwoCutoffsRecord


def crossing_sentence(check: TwoCutoffsRecord) -> str:
    """Say what it means that the bounds cross; "" if they do not."""
    if not check.crossed.any():
        return ""
    x = check.x[check.crossed]
    start = f"The bounds cross from {number(x[0], 4)} to {number(x[-1], 4)}"
    if check.refuted:
        return (
            f"{start}, by more than noise explains: their assumption is refuted. Do not use them."
        )
    return (
        f"{start}. The estimates refute their assumption there, though noise could explain it, so "
        "they say nothing of the effect."
    )


def two_cutoffs_text(check: TwoCutoffsRecord) -> str:
    """Compare the three extrapolations at the far end of the grid."""
    far = int(abs(check.x).argmax())
    band, x = check.band, check.x[far]
    linear, parallel = band.line[0] + band.line[1] * x, np.asarray(check.curve.estimate)[far]
    lines = [
        f"The effect on {band.labels.y} at {number(x, 4)} from the cutoff, with "
        f"{percent(band.alpha)} uniform bands:",
        f"If it is linear: {number(linear, 4)}, "
        + (f"but {why(band.withheld)}." if band.withheld else f"within {interval(*band.at(x))}."),
        f"Under parallel trends: {number(parallel, 4)}, within "
        f"{interval(check.curve_band[0][far], check.curve_band[1][far])}.",
    ]
    if not (check.refuted or check.crossed[far]):
        bounds, edges = (
            interval(one[0][far], one[1][far]) for one in (check.bounds, check.bounds_band)
        )
        lines.append(f"Under monotonicity and dominance: {bounds}, within {edges}.")
    return wrapped(filter(None, [*lines, crossing_sentence(check)]), 2)

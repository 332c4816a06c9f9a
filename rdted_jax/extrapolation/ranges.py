"""The ranges of the running variable to extrapolate to, and the observations in each."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rdted_jax.argument_types import Pair
from rdted_jax.core.fitting.range_averages import THIRDS
from rdted_jax.diagnostics.refitting import locate_cutoff
from rdted_jax.errors import InputError
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.options import choice

MAX_RANGES = 40
_USUAL_REACH = 2  # bandwidths


class Ranges(NamedTuple):
    """Ranges of the running variable, with the observations that each holds.

    A piece is the part of a range on one side of the cutoff. Only pieces with observations are
    kept. A slot is an observation's position in the sorted dataset, and z is its distance from the
    cutoff.
    """

    edges: list[Pair]  # from the cutoff
    membership: np.ndarray  # (piece, slot)
    side: np.ndarray  # of each piece: 0 on the left, 1 on the right
    mix: np.ndarray  # (range, piece): each piece's share of its range's weight
    moments: np.ndarray  # (power, piece): the means of z and z²
    reach: float  # the largest |edge| that the data come near

    @property
    def rows(self) -> np.ndarray:
        """The number of observations in each range."""
        return (self.mix > 0) @ np.count_nonzero(self.membership, axis=1)

    def containing(self, pieces: np.ndarray) -> np.ndarray:
        """Mark the ranges that contain any of the marked pieces."""
        return ((self.mix > 0) & pieces).any(axis=1)

    def slots(self, index: int) -> np.ndarray:
        """Mark the slots that lie in one range."""
        return self.membership[self.mix[index] > 0].any(axis=0)


def read_ranges(fit: BaseFit, over: Any) -> Ranges:
    """Read the argument `over`. A value where two ranges meet belongs to the higher one."""
    dataset = fit.dataset
    z = dataset.data.x
    low, high = dataset.support
    if over is None:
        ends = max(low, -_USUAL_REACH * fit.h[0]), min(high, _USUAL_REACH * fit.h[1])
        cuts = [*np.linspace(ends[0], 0, THIRDS + 1)[:-1], *np.linspace(0, ends[1], THIRDS + 1)]
        edges = [(float(a), float(b)) for a, b in pairwise(cuts)]
    elif isinstance(over, str):
        left, right = (low, 0.0), (0.0, high)
        sides = (left, right) if fit.settings.direction > 0 else (right, left)
        named = {"treated": sides[1], "control": sides[0], "all": (low, high)}
        edges = [named[choice("over", over, list(named))]]
    else:
        edges = _given_edges(fit, over)
    starts = {start for start, _ in edges} - {0}
    masks = []
    for start, end in edges:
        inside = (start <= z) & ((z < end) if end in starts else (z <= end))
        # A row at the cutoff belongs to its own side.
        masks.append(inside & np.where(dataset.right, end != 0, start != 0))
    return ranges_of(fit, edges, masks)


def ranges_of(fit: BaseFit, edges: Sequence[Pair], masks: Sequence[np.ndarray]) -> Ranges:
    """Return the ranges with these edges, each of which holds the slots that its mask marks."""
    dataset = fit.dataset
    weights = dataset.weights()
    sides = [(weights > 0) & side_rows for side_rows in (~dataset.right, dataset.right)]
    z = dataset.data.x
    pieces = [(j, s, mask & sides[s]) for j, mask in enumerate(masks) for s in (0, 1)]
    if not (pieces := [piece for piece in pieces if piece[2].any()]):
        raise InputError(
            f"No row lies in those stretches. Give them in the units of {fit.labels.x}"
            + (", less each row's cutoff." if fit.labels.cutoff else ", not from the cutoff.")
        )
    range_of_piece, side, membership = map(np.array, zip(*pieces, strict=True))
    sums = np.array([[weights[piece] @ z[piece] ** j for j in range(3)] for piece in membership]).T
    mix = (range_of_piece == np.arange(len(edges))[:, None]) * sums[0]
    total = mix.sum(axis=1)
    reach = min(np.abs(np.array(edges)[range_of_piece]).max(), np.abs(dataset.support).max())
    reach = max(reach, np.abs(z[membership.any(axis=0)]).max())
    mix /= np.where(total > 0, total, 1)[:, None]
    moments = sums[1:] / sums[0]
    return Ranges(list(edges), membership, side, mix, moments, float(reach))


def _given_edges(fit: BaseFit, over: Any) -> list[Pair]:
    pairs = np.array(over, dtype=object)
    pairs = pairs[None] if pairs.shape == (2,) and not any(map(np.ndim, pairs)) else pairs
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not 0 < len(pairs) <= MAX_RANGES:
        raise InputError(
            f'over must be "treated", "control", "all" or 1 to {MAX_RANGES} pairs (low, high) '
            f"in the units of {fit.labels.x}, not {over!r:.60}."
        )
    edges = [
        (locate_cutoff(fit, low, "over")[2], locate_cutoff(fit, high, "over")[2])
        for low, high in pairs
    ]
    for (low, high), pair in zip(edges, pairs, strict=True):
        if low >= high:
            raise InputError(f"A stretch needs low < high, not ({pair[0]}, {pair[1]}).")
    return edges

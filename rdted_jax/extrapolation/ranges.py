"""Stretches of the score, and the rows in each."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rdted_jax.core.fitting.stretches import THIRDS
from rdted_jax.diagnostics.refitting import locate
from rdted_jax.errors import InputError
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.inputs.types import Pair
from rdted_jax.options import choice

MAX_STRETCHES = 40
_USUAL_REACH = 2  # bandwidths


class Stretches(NamedTuple):
    """Some stretches, cut at the cutoff into pieces that have rows."""

    edges: list[Pair]  # from the cutoff
    member: np.ndarray  # (piece, slot)
    side: np.ndarray  # of each piece: 0 on the left, 1 on the right
    mix: np.ndarray  # (stretch, piece): each piece's share of its stretch's weight
    moments: np.ndarray  # (power, piece): the means of z and z²
    share: np.ndarray  # of each stretch, in the whole sample's weight
    reach: float  # the largest |edge| that the data come near

    @property
    def rows(self) -> np.ndarray:
        """The rows in each stretch."""
        return (self.mix > 0) @ np.count_nonzero(self.member, axis=1)

    def some(self, pieces: np.ndarray) -> np.ndarray:
        """Say which stretches have one of these pieces."""
        return ((self.mix > 0) & pieces).any(axis=1)

    def slots(self, stretch: int) -> np.ndarray:
        """Say which slots lie in a stretch."""
        return self.member[self.mix[stretch] > 0].any(axis=0)


def stretches_over(fit: BaseFit, over: Any) -> Stretches:
    """Read a user's stretches. A value where two meet belongs to the higher one."""
    dataset, z = fit.dataset, fit.dataset.data.x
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
    starts, masks = {start for start, _ in edges} - {0}, []
    for start, end in edges:
        inside = (start <= z) & ((z < end) if end in starts else (z <= end))
        # A row at the cutoff belongs to its own side.
        masks.append(inside & np.where(dataset.right, end != 0, start != 0))
    return stretches_of(fit, edges, masks)


def stretches_of(fit: BaseFit, edges: Sequence[Pair], masks: Sequence[np.ndarray]) -> Stretches:
    """Return the stretches whose slots are marked."""
    dataset, weights = fit.dataset, fit.dataset.weights()
    sides, z = [(weights > 0) & own for own in (~dataset.right, dataset.right)], dataset.data.x
    pieces = [(j, s, mask & sides[s]) for j, mask in enumerate(masks) for s in (0, 1)]
    if not (pieces := [piece for piece in pieces if piece[2].any()]):
        raise InputError(
            f"No row lies in those stretches. Give them in the units of {fit.labels.x}"
            + (", less each row's cutoff." if fit.labels.cutoff else ", not from the cutoff.")
        )
    owner, side, member = map(np.array, zip(*pieces, strict=True))
    sums = np.array([[weights[own] @ z[own] ** j for j in range(3)] for own in member]).T
    mix = (owner == np.arange(len(edges))[:, None]) * sums[0]
    total = mix.sum(axis=1)
    reach = min(np.abs(np.array(edges)[owner]).max(), np.abs(dataset.support).max())
    reach = max(reach, np.abs(z[member.any(axis=0)]).max())
    mix /= np.where(total > 0, total, 1)[:, None]
    moments = sums[1:] / sums[0]
    return Stretches(list(edges), member, side, mix, moments, total / weights.sum(), float(reach))


def _given_edges(fit: BaseFit, over: Any) -> list[Pair]:
    pairs = np.array(over, dtype=object)
    pairs = pairs[None] if pairs.shape == (2,) and not any(map(np.ndim, pairs)) else pairs
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not 0 < len(pairs) <= MAX_STRETCHES:
        raise InputError(
            f'over must be "treated", "control", "all" or 1 to {MAX_STRETCHES} pairs (low, high) '
            f"in the units of {fit.labels.x}, not {over!r:.60}."
        )
    edges = [(locate(fit, low, "over")[2], locate(fit, high, "over")[2]) for low, high in pairs]
    for (low, high), pair in zip(edges, pairs, strict=True):
        if low >= high:
            raise InputError(f"A stretch needs low < high, not ({pair[0]}, {pair[1]}).")
    return edges

"""Heaps: single values of x that hold far more rows than those around them, as rounding makes."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

_AROUND = 5  # values on each side that give the usual count
_LEAST_ROWS, _LEAST_RATIO, _OVER_THE_NEXT = 10, 2.0, 1.5
_BY_CHANCE = 1e-3  # that any value would be so full


def find_heaps(counts: np.ndarray, split: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the places of heaps among rising values, the usual count at each, and any pile.

    `split` is the first value on the right. The two values beside the cutoff count only if there
    are heaps as tall elsewhere: else they are a pile, as sorting makes, on side -1 or +1.
    """
    places = np.flatnonzero(counts[1:-1] >= _LEAST_ROWS) + 1  # the ends may be top-coded
    if not len(places):
        return places, np.zeros(0), 0
    around = sliding_window_view(np.pad(counts, _AROUND, "reflect"), 2 * _AROUND + 1)[places]
    count, others = counts[places], np.delete(around, _AROUND, axis=1)
    usual = np.median(others, axis=1)
    tall = (count >= _LEAST_RATIO * usual) & (
        count >= _OVER_THE_NEXT * others[:, _AROUND - 1 : _AROUND + 1].max(axis=1)
    )
    # Generous to chance, since `usual` is itself a guess from a few small counts.
    tall &= scipy.special.pdtrc(count - 1, usual + np.sqrt(usual)) < _BY_CHANCE / len(counts)
    beside, ratio = np.isin(places, (split - 1, split)), count / usual
    pile = tall & beside & (ratio > _OVER_THE_NEXT * ratio[tall & ~beside].max(initial=0))
    return places[tall & ~pile], usual[tall & ~pile], int(np.sign(places[pile] - split + 0.5).sum())


_WIDTHS = 2.0 ** -np.arange(0, 8, 0.5)
_LEAST_MOUND_ROWS, _LEAST_MOUND_RATIO, _CLEAR_Z = 30, 1.25, 4.5
_MOST_SHARE = 0.25  # of the `total` mass: a wider mound is the distribution's own peak
_RINGS = np.array([0, 1, 3, 5])  # times a width: the centre, and two rings around it


class Mound(NamedTuple):
    """The rows within `width` of the cutoff are `ratio` times as many as those around suggest."""

    width: float
    ratio: float


def find_mound(z: np.ndarray, mass: np.ndarray, reach: float, total: float) -> Mound | None:
    """Return the clearest mound whose rings lie within `reach`, given each distinct score's mass.

    Both sides are added up, which takes out the density's slope.
    """
    edges = min(reach, -z[0], z[-1]) / _RINGS[-1] * _WIDTHS[:, None] * _RINGS[1:]
    low, high = z.searchsorted(-edges), z.searchsorted(edges, "right")
    # Each value stands for the stretch halfway to its neighbours, which suits a coarse score too.
    bounds = np.concatenate([z[:1], (z[1:] + z[:-1]) / 2, z[-1:]])
    ends, running = bounds[high] - bounds[low], np.append(0, np.cumsum(mass))
    rows, length = (np.diff(v, prepend=0) for v in (running[high] - running[low], ends))
    usable = (rows.min(axis=1) > 0) & (rows[:, 0] >= _LEAST_MOUND_ROWS) & (length.min(axis=1) > 0)
    usable &= rows[:, 0] <= _MOST_SHARE * total
    if not usable.any():
        return None
    rows, length, ends = rows[usable], length[usable], ends[usable]
    (centre, inner, outer), middle = (rows / length).T, (ends - length / 2).T
    # If the density rises toward the cutoff, it may go on rising at the same rate.
    lever = (middle[1] - middle[0]) / (middle[2] - middle[1]) * (inner > outer)
    excess = np.log(centre / inner) - lever * np.log(inner / outer)
    error = np.sqrt(1 / rows[:, 0] + (1 + lever) ** 2 / rows[:, 1] + lever**2 / rows[:, 2])
    clear = np.where(excess >= np.log(_LEAST_MOUND_RATIO), excess / error, 0)
    j = int(np.argmax(clear))
    found = Mound(float(edges[usable][j, 0]), float(np.exp(excess[j])))
    return found if clear[j] > _CLEAR_Z else None

"""Heaps: single values of x that hold far more rows than those around them, as rounding makes."""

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

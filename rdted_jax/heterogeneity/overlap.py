"""Whether some rows look like those from which their effect is predicted."""

from collections.abc import Sequence

import numpy as np

from rdted_jax.codes import ConcernCode
from rdted_jax.errors import Concern
from rdted_jax.inputs.moderators import Moderator
from rdted_jax.numerals import number

_MOST_BEYOND = 0.05  # of a target's rows
_FARTHEST = 2.0  # the distance of its mean, in standard deviations of the predicting rows
_MOST_COMPARED = 50_000  # rows that give those standard deviations


def overlap(
    moderators: Sequence[Moderator],
    rows: np.ndarray,
    values: Sequence[np.ndarray],
    weights: np.ndarray,
    whose: str = "the target",
    where: str = "the rows within h",
) -> tuple[float, list[Concern]]:
    """Return the share of a target, with these `values`, beyond some `rows`; and any concern."""
    known, outside = [one.values[rows] for one in moderators], []
    for one, own, target in zip(moderators, known, values, strict=True):
        beyond = (target < own.min()) | (target > own.max())
        outside.append(~np.isin(target, own) if one.levels else beyond)
    share = float(np.average(np.any(outside, axis=0), weights=weights))
    distance = 0.0
    if numbers := [j for j, own in enumerate(known) if _is_a_line(moderators[j], own)]:
        step = 1 + len(known[0]) // _MOST_COMPARED
        near = np.array([(known[j][::step] - known[j][0]) / np.ptp(known[j]) for j in numbers])
        mean = [
            np.average(values[j] - known[j][0], weights=weights) / np.ptp(known[j]) for j in numbers
        ]
        gap = mean - near.mean(axis=1)
        distance = float(gap @ np.linalg.lstsq(np.atleast_2d(np.cov(near, ddof=0)), gap)[0]) ** 0.5
    # One row of a level that the others lack has nothing to be predicted from.
    unseen = any(own.any() for one, own in zip(moderators, outside, strict=True) if one.levels)
    if share > _MOST_BEYOND or unseen:
        each = np.average(outside, axis=1, weights=weights)
        which = moderators[int(each.argmax())].name + ", or of another," * bool(
            np.sum(each > 0) > 1
        )
        cause = f"{number(100 * share, 2)}% of {whose} lies outside the range of {which} among"
    elif distance > _FARTHEST:
        cause = f"The mean of {whose} lies {distance:.1f} standard deviations from that of"
    else:
        return share, []
    message = (
        f"{cause} {where}. The effect there rests on the straight line, which no test can check."
    )
    return share, [Concern(ConcernCode.POOR_OVERLAP, message)]


def _is_a_line(one: Moderator, values: np.ndarray) -> bool:
    """Whether linearity assumes anything, as it does not for groups."""
    return not one.levels and bool(np.any((values.min() < values) & (values < values.max())))

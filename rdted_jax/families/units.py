"""Which rows of different fits are the same unit."""

from collections.abc import Mapping, Sequence
from itertools import islice, pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rdted_jax.codes import ConcernCode
from rdted_jax.core.scores import Units, ways_of
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import Concern, InputError
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.fitting import fitted_values
from rdted_jax.estimation.member import Member
from rdted_jax.inputs.clusters import ROLES, each_way
from rdted_jax.inputs.matching import are_ids, named_alike, shared_codes

_LEAST_PAIRS, _CLEAR_Z, _LEAST_CORRELATION, _MOST_COMPARED = 30, 3.5, 0.15, 20


# For each way, the family's code for each of a fit's clusters, or else for each of its given rows.
Matched: TypeAlias = list[Units]


def match_members(members: Mapping[str, Member]) -> list[list[Matched]]:
    """Return the matched units of each member's fits."""
    found = iter(_match([(label, fit) for label, one in members.items() for fit in one.fits]))
    return [list(islice(found, len(one.shares))) for one in members.values()]


def _match(fits: Sequence[tuple[str, BaseFit]]) -> list[Matched]:
    """Give the units of each fit codes that all the fits share."""
    if without := [label for label, fit in fits if not fit.has_data]:
        raise _unclear(f"{without[0]!r} does not hold its data", "Fit it again")
    distinct = {id(fit.dataset.source): fit.dataset for _, fit in fits}
    datasets = list(distinct.values())
    if len(counts := {len(one.clusters) for one in datasets}) > 1:
        what = "clusters" if 0 in counts else "two ways of clustering"
        raise _unclear(f"only some of them have {what}", "Give them all the same cluster")
    ways = _by_clusters(datasets) if datasets[0].clusters else [_by_row(datasets)]
    bounds = [max(int(own.max()) for own in way) + 1 for way in ways]
    codes = dict(zip(distinct, zip(*ways, strict=True), strict=True))
    return [[*map(Units, codes[id(fit.dataset.source)], bounds)] for _, fit in fits]


def overlap(units: Sequence[Sequence[Matched]]) -> bool:
    """Say whether any code of `match_members` occurs in two members."""
    for way, first in enumerate(units[0][0]):
        seen = np.zeros(first.bound, bool)
        for member in units:
            if seen[codes := np.concatenate([own[way].code for own in member])].any():
                return True
            seen[codes] = True
    return False


def in_slots(dataset: Dataset, matched: Matched | None = None) -> list[Units]:
    """Return the unit of each slot: under the family's codes, or else under the dataset's own."""
    complete = dataset.source.complete
    own = ways_of(dataset.data.cluster, dataset.clusters) or [
        Units(np.flatnonzero(complete).take(dataset.order, mode="clip"), len(complete))
    ]
    if matched is None:
        return own
    return [Units(way.code[mine.code], way.bound) for way, mine in zip(matched, own, strict=True)]


def _by_row(datasets: list[Dataset]) -> list[np.ndarray]:
    positions = [np.arange(len(one.source.complete)) for one in datasets]
    indexes: list[Any] = [one.source.index for one in datasets]
    if all(index is not None and index.is_unique for index in indexes):
        remedy = "Give the unit's id as cluster"
        if (codes := shared_codes(indexes)) is None:
            raise _unclear("their indexes hold labels of different types", "Give them one type")
        if are_ids(indexes):
            return codes
        # Other labels count only where x bears them out.
        if not _same_x(datasets, codes):
            raise _unclear("rows with the same index label differ in x", remedy)
        if not named_alike(indexes) and sum(map(len, codes)) == len(np.unique(np.hstack(codes))):
            raise _unclear("their indexes have different names, and no label in common", remedy)
        return codes
    if len(set(map(len, positions))) > 1 or not _same_x(datasets, positions):
        raise _unclear(
            "they have no clusters, no unique index, and not the same x",
            "Give the unit's id as cluster",
        )
    return positions


def _by_clusters(datasets: list[Dataset]) -> list[list[np.ndarray]]:
    ways = [_by_cluster(datasets, way) for way in range(len(datasets[0].source.clusters))]
    if len(ways) == 1:
        return ways
    pairs, stride = [], max(int(own.max()) for own in ways[1]) + 1
    for dataset, of_first, of_second in zip(datasets, *ways, strict=True):
        first, second, both = dataset.data.cluster[~np.isnan(dataset.data.x)].T
        pairs.append(np.full(dataset.clusters[2], -1))
        pairs[-1][both] = of_first[first] * stride + of_second[second]
    return [*ways, shared_codes([*map(pd.Index, pairs)]) or []]


def _by_cluster(datasets: list[Dataset], way: int) -> list[np.ndarray]:
    labels = [pd.Index(np.asarray(one.source.clusters[way], object)) for one in datasets]
    if (codes := shared_codes([one.infer_objects() for one in labels])) is None:
        raise _unclear("their cluster labels are of different types", "Give them one type")
    for (a, of_a), (b, of_b) in pairwise(zip(datasets, codes, strict=True)):
        # Two columns of labels for the same rows, such as state and county, may overlap by chance.
        if getattr(a.labels, ROLES[way]) != getattr(b.labels, ROLES[way]):
            units = [_given(d, c[each_way(d.data.cluster)[way]]) for d, c in ((a, of_a), (b, of_b))]
            if len(units[0]) != len(units[1]) or np.any(np.abs(units[0] - units[1]) > 0):
                raise _unclear(
                    f"one is clustered by {a.labels.clustered_by} and one by "
                    f"{b.labels.clustered_by}",
                    "If these hold the same ids, give them the same names in the same order",
                )
    return codes


def _given(dataset: Dataset, values: np.ndarray) -> np.ndarray:
    """Slot values in the order of the rows as they were given, with NaN for those not in use."""
    rows = np.full(len(dataset.source.complete), np.nan)
    rows[dataset.source.complete] = dataset.in_row_order(values)
    return rows


def _same_x(datasets: list[Dataset], codes: list[np.ndarray]) -> bool:
    """Whether x agrees wherever two have a row, but for the shift of another cutoff."""
    known = np.full(max(int(own.max()) for own in codes) + 1, np.nan)
    for dataset, own in zip(datasets, codes, strict=True):
        z = _given(dataset, dataset.data.x)
        gaps = (known[own] - z)[~np.isnan(known[own] - z)]
        if len(gaps) and np.ptp(gaps) > 1e-6 * np.ptp(dataset.support):
            return False
        known[own] = np.where(np.isnan(z), known[own], z + (gaps[0] if len(gaps) else 0))
    return True


def _unclear(cause: str, remedy: str) -> InputError:
    return InputError(
        f"It is unclear which rows the fits share: {cause}. {remedy}, or set independent=True if "
        "they are separate samples."
    )


def same_rows(first: Dataset, second: Dataset, gap: float) -> bool:
    """Say whether two datasets, whose cutoffs lie `gap` apart, have rows in common."""
    x, y = ([_given(one, getattr(one.data, name)) for one in (first, second)] for name in "xy")
    indexes: Any = first.source.index, second.source.index
    places = [np.flatnonzero(~np.isnan(own)) for own in x]
    pairings = [_lone_pairs(y)]
    if len(places[0]) == len(places[1]):  # in any order
        pairings.append(
            [rows[np.lexsort((x[j][rows], y[j][rows]))] for j, rows in enumerate(places)]
        )
    labelled = all(index is not None and index.is_unique for index in indexes)
    codes = (labelled and shared_codes(indexes)) or [np.arange(len(own)) for own in x]
    pairings.append([*np.intersect1d(codes[0], codes[1], True, True)[1:]])
    for left, right in pairings:
        both = ~np.isnan(apart := x[0][left] - x[1][right] - gap)
        same_x = np.all(np.abs(apart[both]) <= 1e-6 * np.ptp(first.support))
        # One frame's rows are the same rows under any outcome.
        same_y = np.array_equal(y[0][left][both], y[1][right][both])
        if (
            both.sum() >= _LEAST_PAIRS
            and same_x
            and (same_y or (labelled and indexes[0].is_(indexes[1])))
        ):
            return True
    return False


def _lone_pairs(values: list[np.ndarray]) -> list[np.ndarray]:
    """The places of the values that occur once in each of two columns."""
    lone = [np.flatnonzero(~pd.Index(own).duplicated(False)) for own in values]
    found = np.intersect1d(values[0][lone[0]], values[1][lone[1]], True, True)[1:]
    return [own[places] for own, places in zip(lone, found, strict=True)]


def panel_waves(members: Mapping[str, Member]) -> list[Concern]:
    """Return the concern that fits which are taken as independent follow the same units."""
    fits = [(label, one.fits[0]) for label, one in members.items()]
    plain = [(k, fit) for k, fit in fits if fit.has_data and fit.labels.cluster is None]
    for (first, one), (second, other) in islice(pairwise(plain), _MOST_COMPARED):
        if _move_together(one, other):
            message = (
                f"{first} and {second} look like waves of one panel: their rows have the same "
                f"values of {one.labels.x}, and their errors move together. Give the unit's id as "
                "cluster (--cluster), so that a comparison pairs them."
            )
            return [Concern(ConcernCode.PANEL_WAVES, message)]
    return []


def _move_together(*fits: BaseFit) -> bool:
    scores = [_given(fit.dataset, fit.dataset.data.x) for fit in fits]
    rows: Any = [np.arange(len(scores[0]))] * 2
    if len(scores[0]) != len(scores[1]) or np.any(np.abs(scores[0] - scores[1]) > 0):
        rows = _lone_pairs(scores)
    z = scores[0][rows[0]]
    reach = np.min([np.maximum(fit.h, fit.b) for fit in fits], axis=0)
    near = (-reach[0] < z) & (z < reach[1]) & (z == scores[1][rows[1]])
    if near.sum() < _LEAST_PAIRS:
        return False
    first, second = (
        _given(fit.dataset, np.asarray(fitted_values(fit).rows[0]))[own[near]]
        for fit, own in zip(fits, rows, strict=True)
    )
    products = first * second
    least = max(
        _CLEAR_Z * np.linalg.norm(products),
        _LEAST_CORRELATION * np.linalg.norm(first) * np.linalg.norm(second),
    )
    return bool(abs(products.sum()) > least)

"""Which rows of different fits are the same unit."""

from collections.abc import Mapping, Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.analysis.fitting import fitted_values
from rdted_jax.codes import ConcernCode
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import Concern, InputError
from rdted_jax.results.fit import FitRecord

_LEAST_PAIRS, _CLEAR_Z, _LEAST_CORRELATION, _MOST_COMPARED = 30, 3.5, 0.15, 20


def match_units(fits: Mapping[str, FitRecord]) -> list[np.ndarray]:
    """Give each fit's clusters, or else its given rows, codes that all the fits share."""
    if without := [label for label, fit in fits.items() if not fit.has_data]:
        raise _unclear(f"{without[0]!r} does not hold its data", "Fit it again")
    distinct = {id(fit.dataset.source): fit.dataset for fit in fits.values()}
    codes = dict(zip(distinct, _codes(list(distinct.values())), strict=True))
    return [codes[id(fit.dataset.source)] for fit in fits.values()]


def overlap(units: Sequence[np.ndarray]) -> bool:
    """Say whether any code of `match_units` occurs in two fits."""
    seen = np.zeros(max(int(own.max()) for own in units) + 1, bool)
    for own in units:
        if seen[own].any():
            return True
        seen[own] = True
    return False


def _codes(datasets: list[Dataset]) -> list[np.ndarray]:
    clustered = [one.source.clusters is not None for one in datasets]
    if any(clustered):
        if not all(clustered):
            raise _unclear("only some of them have clusters", "Give them all the same cluster")
        return _by_cluster(datasets)
    positions = [np.arange(len(one.source.complete)) for one in datasets]
    indexes: list[Any] = [one.source.index for one in datasets]
    if all(index is not None and index.is_unique for index in indexes):
        codes = _shared(indexes)
        # A frame's default labels, whole numbers with no name, are no ids unless x bears them out.
        ids = all(any(index.names) or index.dtype.kind not in "iu" for index in indexes)
        if ids or all(index.is_(indexes[0]) for index in indexes) or _same_x(datasets, codes):
            return codes
        raise _unclear(
            "rows with the same index label differ in x", "Give the unit's id as cluster"
        )
    if len(set(map(len, positions))) > 1 or not _same_x(datasets, positions):
        raise _unclear(
            "they have no clusters, no unique index, and not the same x",
            "Give the unit's id as cluster",
        )
    return positions


def _by_cluster(datasets: list[Dataset]) -> list[np.ndarray]:
    labels = [pd.Index(np.asarray(one.source.clusters, object)).infer_objects() for one in datasets]
    if len({pd.api.types.is_numeric_dtype(one) for one in labels}) > 1:
        raise _unclear("some have numbers as cluster labels, and some do not", "Give them one type")
    codes = _shared(labels)
    for (a, of_a), (b, of_b) in pairwise(zip(datasets, codes, strict=True)):
        # Two columns of labels for the same rows, such as state and county, may overlap by chance.
        if a.labels.cluster != b.labels.cluster:
            units = [_given(d, own[d.data.cluster]) for d, own in ((a, of_a), (b, of_b))]
            if len(units[0]) != len(units[1]) or np.any(np.abs(units[0] - units[1]) > 0):
                raise _unclear(
                    f"one is clustered by {a.labels.cluster} and one by {b.labels.cluster}",
                    "If these hold the same ids, give them the same name",
                )
    return codes


def _shared(labels: list[pd.Index]) -> list[np.ndarray]:
    if all(one.equals(labels[0]) for one in labels):
        return [np.arange(len(labels[0]))] * len(labels)
    codes = labels[0].append(labels[1:]).factorize()[0]
    return np.split(codes - codes.min(), np.cumsum([len(one) for one in labels[:-1]]))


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


def panel_waves(fits: Mapping[str, FitRecord]) -> list[Concern]:
    """Return the concern that fits which are taken as independent follow the same units."""
    plain = [(k, fit) for k, fit in fits.items() if fit.has_data and fit.labels.cluster is None]
    for (first, one), (second, other) in islice(pairwise(plain), _MOST_COMPARED):
        if _move_together(one, other):
            message = (
                f"{first} and {second} look like waves of one panel: their rows have the same "
                f"values of {one.labels.x}, and their errors move together. Give the unit's id as "
                "cluster (--cluster), so that a comparison pairs them."
            )
            return [Concern(ConcernCode.PANEL_WAVES, message)]
    return []


def _move_together(*fits: FitRecord) -> bool:
    scores = [_given(fit.dataset, fit.dataset.data.x) for fit in fits]
    rows: Any = [np.arange(len(scores[0]))] * 2
    if len(scores[0]) != len(scores[1]) or np.any(np.abs(scores[0] - scores[1]) > 0):
        lone = [np.flatnonzero(~pd.Index(z).duplicated(False)) for z in scores]
        found = np.intersect1d(scores[0][lone[0]], scores[1][lone[1]], True, True)[1:]
        rows = [own[places] for own, places in zip(lone, found, strict=True)]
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

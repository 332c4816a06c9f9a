"""Many datasets of one shape, fitted in vmapped chunks."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.analysis.batch import Fits, batch_notes
from rdted_jax.analysis.columns import as_column, cluster_codes, numbers
from rdted_jax.analysis.dataset import Labels
from rdted_jax.analysis.design import design_matrix, read_covariate
from rdted_jax.analysis.notes import warn
from rdted_jax.analysis.running import from_cutoff
from rdted_jax.analysis.settings import check_settings
from rdted_jax.core.arrays import tree_leaves
from rdted_jax.core.sample import Data
from rdted_jax.engine import tasks
from rdted_jax.engine.backend import choose_runner, fit_cost, heaviness
from rdted_jax.engine.host_sort import lay_out, tight_bucket
from rdted_jax.engine.runner import Call, Rows
from rdted_jax.errors import InputError
from rdted_jax.options import Backend, check_backend


def fit_many(
    Y: Any,
    X: Any,
    cutoff: Any = 0.0,
    *,
    treatment: Any = None,
    covariates: Any = None,
    cluster: Any = None,
    weights: Any = None,
    backend: Backend = "auto",
    **options: Any,
) -> Fits:
    """Fit every row of (datasets, n) arrays, as `fit` would, with the same `options`.

    Any column but `Y` may have shape (n,) if all datasets share it. `covariates` has shape
    (datasets, n, k), (datasets, n) or (n, k). `cutoff` is one value, or one per dataset. NaN marks
    a missing row, which also lets datasets differ in length.

    A dataset that cannot be fitted gets NaN and a status, and a warning counts those.
    """
    settings = check_settings(clustered=cluster is not None, **options)
    check_backend(backend)
    _check_frames(Y, X, treatment, cluster, weights)
    y = numbers("Y", as_column("Y", Y))
    if y.ndim != 2 or not y.size:
        raise InputError(
            f"Y must have shape (datasets, n), not {y.shape}. For one dataset use fit."
        )
    datasets, n = y.shape

    def shaped(name: str, value: Any) -> np.ndarray:
        array: np.ndarray = np.asarray(as_column(name, value))
        if array.shape not in (y.shape, (n,)):
            raise InputError(
                f"Y and {name} have unequal shapes: {y.shape} and {array.shape}. "
                f"{name} must have shape {y.shape} or {(n,)}."
            )
        return np.broadcast_to(array, y.shape)

    columns: dict[str, Any] = {"y": y}
    for name, value in (("treatment", treatment), ("weights", weights)):
        if value is not None:
            columns[name] = numbers(name, shaped(name, value))
    columns["x"], cutoffs, notes = _distances(shaped("X", X), cutoff, settings.direction)
    names: list[str] = []
    if covariates is not None:
        columns["covariates"], names = _covariates(covariates, y.shape)
    clusters = 0
    if cluster is not None:
        columns["cluster"], clusters = _clusters(shaped("cluster", cluster))

    length = tight_bucket(n)
    knobs, selector = settings.knobs(), settings.selector
    spec = settings.spec(treatment is not None, clusters, ties=True, dof=cluster is not None)

    def run(call: Call, rows: Rows) -> tuple[Any, np.ndarray]:
        chunk, complete = _complete_rows(Data(**{k: v[rows] for k, v in columns.items()}))
        data, _, ties = lay_out(chunk, settings.direction, length)
        own = replace(spec, ties=ties)
        return call(tasks.fit_batch, data, knobs, selector=selector, spec=own), complete

    width = 1 + spec.fuzzy + len(names)
    kind = "batch", selector, spec, length, width, weights is None
    runner = choose_runner(backend, kind, datasets * fit_cost(spec, length, width))
    result, complete = runner.in_chunks(run, datasets, length * heaviness(spec))
    given = {"treatment": treatment, "cluster": cluster, "weights": weights}
    labels = Labels(**{k: k for k, v in given.items() if v is not None}, covariates=tuple(names))
    fits = Fits(result, complete, n - complete, cutoffs, settings, labels, _backend=backend)
    for note in notes + batch_notes(fits, selected=settings.h is None):
        warn(note)
    return fits


def _check_frames(*columns: Any) -> None:
    frames = [column for column in columns if isinstance(column, pd.DataFrame)]
    if not all(frame.index.equals(frames[0].index) for frame in frames):
        raise InputError(
            "The pandas indexes of the frames disagree, so their datasets may not match. Align "
            "them, or pass .to_numpy() to pair them by position."
        )


def _distances(
    x: np.ndarray, cutoff: Any, direction: float
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """X less the cutoff, each dataset's cutoff, and any warnings."""
    if not np.ndim(cutoff):
        z, label, notes = from_cutoff("X", x, cutoff, direction)
        return z, np.full(len(x), label), notes
    if np.shape(cutoff) != (len(x),):
        raise InputError(f"cutoff must be one value or {len(x)} values, one per dataset.")
    parts = [from_cutoff("X", row, one, direction) for row, one in zip(x, cutoff, strict=True)]
    rows, labels, warnings = zip(*parts, strict=True)
    return np.stack(rows), np.array(labels), sorted(set().union(*warnings))


def _covariates(covariates: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, list[str]]:
    array: np.ndarray = np.asarray(as_column("covariates", covariates))
    if array.shape in (shape, shape[1:]):
        array = array[..., None]
    if array.shape[:-1] not in (shape, shape[1:]) or not array.size:
        raise InputError(
            f"covariates must have shape (datasets, n, k) or (n, k), with (datasets, n) = {shape}, "
            f"not {array.shape}."
        )
    names = [f"covariate {j + 1}" for j in range(array.shape[-1])]
    flat = array.reshape(-1, len(names)).T
    matrix, names = design_matrix(dict(zip(names, map(read_covariate, names, flat), strict=True)))
    return np.broadcast_to(matrix.reshape(*array.shape[:-1], -1), (*shape, len(names))), names


def _clusters(ids: np.ndarray) -> tuple[np.ndarray, int]:
    codes, count = cluster_codes(ids)
    if count > 2 * cluster_codes(ids[0])[1]:  # the datasets have their own ids
        rows, counts = zip(*map(cluster_codes, ids), strict=True)
        codes, count = np.stack(rows), max(counts)
    return codes, (count // 8 + 1) * 8


def _complete_rows(data: Any) -> tuple[Data, np.ndarray]:
    """Mark incomplete rows by a NaN in x, and count the others."""
    missing = np.zeros(data.x.shape, bool) if data.cluster is None else data.cluster < 0
    for column in tree_leaves(data._replace(cluster=None)):
        absent = np.isnan(column)
        if absent.any():
            missing |= absent.reshape(*missing.shape, -1).any(axis=-1)
    if not missing.any():
        return data, np.full(len(missing), missing.shape[1])
    return data._replace(x=np.where(missing, np.nan, data.x)), (~missing).sum(axis=1)

"""Many datasets of one shape, fitted in chunks."""

from __future__ import annotations

import operator
from dataclasses import replace
from typing import Any

import numpy as np

from rdted_jax.core.arrays import tree_map
from rdted_jax.engine import tasks
from rdted_jax.engine.backend import choose_runner, fit_cost, memory_for_columns, memory_per_row
from rdted_jax.engine.host_sort import tight_bucket
from rdted_jax.engine.runner import Call, Rows
from rdted_jax.errors import Concern
from rdted_jax.estimation.immediate_concerns import moved_by_zero_weights
from rdted_jax.inputs.many_datasets import CheckedBatch
from rdted_jax.inputs.settings import Settings

# A chunk holds as many fits as if each had at least this many rows, and twice as many roots.
LIGHTEST_FIT = 256
_RETRIED = 3


def zero_weight_concerns(batch: CheckedBatch, settings: Settings, h: np.ndarray) -> list[Concern]:
    """Select again without them, in the few datasets that have most."""
    if batch.data.weights is None:
        return []
    counts = np.asarray(((batch.data.weights == 0) & (batch.data.x == batch.data.x)).sum(axis=1))
    for i in np.argsort(-counts, kind="stable")[: min(_RETRIED, np.count_nonzero(counts))]:
        one = tree_map(operator.itemgetter(None), batch.on_host(i)[0])
        one = one._replace(x=np.where(one.weights == 0, np.nan, one.x))
        rest, *_ = estimate_batch(batch._replace(data=one), settings, "numpy")
        if found := moved_by_zero_weights(h[i], rest.h[0], f"In fit {i}, and maybe others: "):
            return found
    return []


def estimate_batch(
    batch: CheckedBatch, settings: Settings, backend: str
) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return the core's estimates, and each dataset's complete rows and its `n_rounded`."""
    data, (datasets, n) = batch.data, batch.data.y.shape
    length, params, selector = tight_bucket(n), settings.params(), settings.selector
    config = settings.config(data.treatment is not None, batch.clusters, True, bool(batch.clusters))
    if batch.bandwidths is not None:
        params, selector = np.array([settings.at(*own).params() for own in batch.bandwidths]), None

    def run(call: Call, rows: Rows) -> tuple[Any, np.ndarray, np.ndarray]:
        chunk = runner.datasets(data, rows)
        z, _, _, n_rounded = batch.measured(chunk.x)
        laid_out, ties, complete = runner.arranged(chunk._replace(x=z), settings.direction, length)
        own, traced = replace(config, ties=ties), params[rows] if params.ndim == 2 else params
        result = call(tasks.fit_batch, laid_out, traced, selector=selector, config=own)
        return result, complete, n_rounded + np.zeros_like(complete)

    width = 1 + config.fuzzy + len(batch.labels.covariates)
    job = "batch", selector, config, length, width, data.weights is None
    runner = choose_runner(backend, job, datasets * fit_cost(config, length, width))
    return runner.in_chunks(
        run,
        datasets,
        max(length * memory_per_row(config) * memory_for_columns(width), LIGHTEST_FIT),
    )

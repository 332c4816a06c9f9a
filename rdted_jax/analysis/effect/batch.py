"""Many datasets of one shape, fitted in chunks; and reading any batch of fits."""

import operator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.analysis.effect.advice import advised
from rdted_jax.analysis.effect.immediate_concerns import (
    affected,
    diagnose,
    moved_by_zero_weights,
)
from rdted_jax.analysis.inference.wald import first_stage_f, inferences
from rdted_jax.codes import Claim, ConcernCode
from rdted_jax.core.arrays import tree_map
from rdted_jax.core.estimates import Estimates
from rdted_jax.core.inference.wald import log_tail, wald
from rdted_jax.core.status import Status
from rdted_jax.engine import tasks
from rdted_jax.engine.backend import breadth, choose_runner, fit_cost, heaviness
from rdted_jax.engine.host_sort import tight_bucket
from rdted_jax.engine.runner import Call, Rows
from rdted_jax.errors import Concern, warn_of
from rdted_jax.inputs.cutoff import rounded_to_cutoff
from rdted_jax.inputs.many_datasets import CheckedBatch
from rdted_jax.inputs.settings import Settings
from rdted_jax.results.batch import AnyBatch, BatchRecord
from rdted_jax.results.verdict import Verdict

# A chunk holds as many fits as if each had at least this many rows, and twice as many roots.
LIGHTEST_FIT = 256
_ROOTS_PER_COMPILE = 100_000
_RETRIED = 3
_SUFFIXES = {"estimate": "", "estimate_bc": "_bc"}


def fit_batch(
    kind: type[AnyBatch], batch: CheckedBatch, settings: Settings, backend: str
) -> AnyBatch:
    """Fit every dataset, and warn of those that fail or need care."""
    result, complete, n_rounded = estimate_batch(batch, settings, backend)
    sizes = complete, batch.data.y.shape[1] - complete
    names = None if pd.RangeIndex(len(complete)).equals(batch.names) else batch.names
    kept: dict[str, Any] = {"names": names, "_batch": batch, "_backend": backend}
    fits = kind(result, *sizes, batch.cutoffs, settings, batch.labels, **kept)
    selected = settings.h is None and batch.bandwidths is None
    padding = _zero_weights(batch, settings, result.h) if selected else []
    rounded = rounded_to_cutoff("X", batch.cutoffs[0].item(), n_rounded) if n_rounded.any() else []
    warn_of(rounded + batch.notes + batch_notes(fits) + padding)
    return fits


def _zero_weights(batch: CheckedBatch, settings: Settings, h: np.ndarray) -> list[Concern]:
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
    length, knobs, selector = tight_bucket(n), settings.knobs(), settings.selector
    spec = settings.spec(data.treatment is not None, batch.clusters, True, bool(batch.clusters))
    if batch.bandwidths is not None:
        knobs, selector = np.array([settings.at(*own).knobs() for own in batch.bandwidths]), None

    def run(call: Call, rows: Rows) -> tuple[Any, np.ndarray, np.ndarray]:
        chunk = runner.datasets(data, rows)
        z, _, _, n_rounded = batch.measured(chunk.x)
        laid_out, ties, complete = runner.arranged(chunk._replace(x=z), settings.direction, length)
        own, traced = replace(spec, ties=ties), knobs[rows] if knobs.ndim == 2 else knobs
        result = call(tasks.fit_batch, laid_out, traced, selector=selector, spec=own)
        return result, complete, n_rounded + np.zeros_like(complete)

    width = 1 + spec.fuzzy + len(batch.labels.covariates)
    job = "batch", selector, spec, length, width, data.weights is None
    runner = choose_runner(backend, job, datasets * fit_cost(spec, length, width))
    return runner.in_chunks(
        run, datasets, max(length * heaviness(spec) * breadth(width), LIGHTEST_FIT)
    )


def band_critical_values(fits: BatchRecord) -> np.ndarray:
    """Return each fit's c* on the window that was given, else on its own ±h."""
    window = np.broadcast_to(fits.settings.window or fits.h * [-1, 1], fits.h.shape)
    arrays = fits.cov, window, fits.reference_dof

    def run(call: Call, rows: Rows) -> np.ndarray:
        cov, ends, dof = tree_map(lambda values: values[rows], arrays)
        return call(tasks.band_critical_value, cov, ends, fits.settings.alpha, dof)

    kind = "critical values", fits.reference_dof is None
    runner = choose_runner(fits._backend, kind, len(fits) / _ROOTS_PER_COMPILE)
    return runner.in_chunks(run, len(fits), LIGHTEST_FIT // 2)


def batch_table(fits: BatchRecord, critical_values: np.ndarray) -> pd.DataFrame:
    """Return a row per fit."""
    columns: dict[str, Any] = {}
    for name in ("h", "b", "n_effective"):
        columns[f"{name}_left"], columns[f"{name}_right"] = getattr(fits, name).T
    pairs = Estimates.known(("effect", "ted"), fits, fits.reference_dof)
    for term, one in inferences(pairs, fits.settings.alpha).items():
        columns |= {term + _SUFFIXES.get(k, f"_{k}"): v for k, v in vars(one).items()}
    statistic = wald(fits.estimate_bc, fits.cov)
    columns |= {
        "cov_effect_ted": fits.cov[:, 0, 1],
        "joint_statistic": statistic,
        "joint_pvalue": np.exp(log_tail(statistic, fits.reference_dof)),
        "band_critical_value": critical_values,
    }
    if fits.jumps is not None:
        columns["first_stage"] = fits.jumps.estimate[:, 1]
        columns["first_stage_f"] = first_stage_f(fits.jumps)
    if fits.dof is not None:
        columns["dof"] = fits.dof
    marks = withheld_marks(fits, fits.settings.small_sample)
    return pd.DataFrame(
        columns | {"status": fits.status} | ({} if marks is None else {"withheld": marks}),
        fits.names,
        copy=False,
    )


def batch_notes(fits: BatchRecord) -> list[Concern]:
    """Return one warning per kind of problem among the fits, failures first."""
    codes, counts = np.unique(fits.status[fits.status != 0], return_counts=True)
    failures = [
        f"{count} of {len(fits)} fits failed with status {code}. {Status(code).message}"
        for code, count in zip(codes.tolist(), counts, strict=True)
    ]
    failed = [Concern(ConcernCode.FAILED_FITS, text) for text in failures]
    notes = diagnose(fits._result, fits.n, fits.labels.covariates, fits.settings)
    rows = np.min(fits.n_effective.sum(axis=-1), where=fits.status == 0, initial=2**30)
    return [*failed, *advised(notes, fits.settings, fits.labels, int(rows))]


def withheld_marks(fits: BatchRecord, small_sample: bool) -> np.ndarray | None:
    """Return each fit's codes against its tests, if any has one. A batch checks no residuals."""
    marks = None
    for code, which in affected(fits._result, fits.n, fits.settings).items():
        verdict = Verdict((Concern(code, ""),), small_sample)
        if which.any() and not verdict.allows(Claim.TESTS):
            marks = np.full(len(fits), "", object) if marks is None else marks
            marks[which] = [f"{mark}, {code}".lstrip(", ") for mark in marks[which]]
    return marks

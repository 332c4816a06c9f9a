"""One fit of a sorted dataset."""

from typing import Any

from rdted_jax.analysis.failures import failure
from rdted_jax.analysis.notes import diagnose, mass_points
from rdted_jax.core.status import Status
from rdted_jax.engine import tasks
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import warn
from rdted_jax.inputs.one_dataset import Labels
from rdted_jax.inputs.settings import Settings
from rdted_jax.results.fit import ARRAYS, FitRecord


def fit_dataset(dataset: Dataset, settings: Settings) -> FitRecord:
    """Fit checked data, raising on failure and warning where the result needs care."""
    selector, spec = settings.selector, dataset.spec(settings)
    run = dataset.runner(("fit", selector), spec)
    result = run(tasks.fit_one, dataset.data, settings.knobs(), selector=selector, spec=spec)
    if result.status:
        raise failure(Status(int(result.status)), dataset, settings, result.h, result.b)
    notes = [
        *dataset.notes,
        *mass_points(dataset, settings),
        *diagnose(result, dataset.n, dataset.labels.covariates, settings.h is None),
    ]
    for note in notes:
        warn(note)
    return FitRecord(
        **estimate_fields(result, dataset.labels),
        n=dataset.n,
        n_dropped=dataset.n_dropped,
        cutoff=dataset.cutoff,
        settings=settings,
        warnings=tuple(notes),
        _dataset=dataset,
    )


def estimate_fields(result: Any, labels: Labels) -> dict[str, Any]:
    """Return the fields of a `FitRecord` that a successful `core.Estimate` gives."""
    used = zip(labels.covariates, result.covariates_used, strict=True)
    return {name: getattr(result, name) for name in ARRAYS} | {
        "dof": None if result.dof is None else float(result.dof),
        "jumps": result.jumps,
        "dropped_covariates": tuple(name for name, kept in used if not kept),
        "labels": labels,
    }

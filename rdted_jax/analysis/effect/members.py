"""One fit out of a batch or a sweep. It is judged as the same fit alone would be."""

import operator
from dataclasses import replace

import numpy as np

from rdted_jax.analysis.effect.advice import with_advice
from rdted_jax.analysis.effect.fitting import estimate_fields, record_of
from rdted_jax.analysis.effect.immediate_concerns import diagnose
from rdted_jax.codes import ConcernCode
from rdted_jax.core.arrays import tree_map
from rdted_jax.core.fitting.estimator import Estimate
from rdted_jax.core.status import Status
from rdted_jax.engine import tasks
from rdted_jax.engine.dataset import Dataset, sort_dataset
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import Concern, EstimationError, attempt
from rdted_jax.inputs.one_dataset import check_columns
from rdted_jax.inputs.settings import Settings
from rdted_jax.results.batch import BatchRecord, SweepRecord
from rdted_jax.results.fit import AnyFit

_UNCHECKED = Concern(
    ConcernCode.OTHER,
    "This fit's arrays have been changed since fit_many, so its design could not be checked. Call "
    "fit_many again, on arrays that stay as they are.",
)


def point_of(kind: type[AnyFit], sweep: SweepRecord, i: int) -> AnyFit:
    """Return the fit at grid point `i`, or raise if it failed."""
    result, dataset = _result(sweep, i), sweep._dataset
    settings = sweep.settings.at(result.h, result.b)
    if result.dof is None:
        result = result._replace(dof=_alone(result, dataset, settings).dof)
    return with_advice(record_of(kind, result, dataset, settings))


def one_of(kind: type[AnyFit], fits: BatchRecord, i: int) -> AnyFit:
    """Return fit `i` with a copy of its dataset, or raise if it failed."""
    result, batch, settings = _result(fits, i), fits._batch, fits.settings
    assert batch is not None
    settings = settings if batch.bandwidths is None else settings.at(result.h, result.b)
    labels = fits.labels if fits.names is None else replace(fits.labels, y=str(fits.names[i]))
    # Read as attributes, these would be copied whole.
    sizes = {name: vars(fits)[name][i].item() for name in ("n", "n_dropped", "cutoff")}
    columns = attempt(lambda: check_columns(batch.given(i), settings.rule))
    if not isinstance(columns, str):
        # A compiled batch says nothing of whether compiling pays for one of its fits.
        backend = "numpy" if fits._backend == "numpy" else "auto"
        dataset = sort_dataset(replace(columns, labels=labels), settings.direction, backend)
        again = _alone(result, dataset, settings)
        if not again.status and same_fits(result, again):
            return with_advice(record_of(kind, result._replace(dof=again.dof), dataset, settings))
    notes = *diagnose(result, sizes["n"], labels.covariates, settings), _UNCHECKED
    return kind(**estimate_fields(result, labels), **sizes, settings=settings, _notes=notes)


def same_fits(kept: Estimate, again: Estimate) -> bool:
    """Say whether fitting again gave the same estimates, wherever both succeeded."""
    return not np.any(np.abs(again.estimate_bc - kept.estimate_bc) > 0.01 * kept.std_error)


def _result(fits: BatchRecord, i: int) -> Estimate:
    result = tree_map(operator.itemgetter(operator.index(i)), fits._result)
    if result.status:
        raise EstimationError(f"Fit {i} failed. {Status(int(result.status)).message}")
    return result


def _alone(result: Estimate, dataset: Dataset, settings: Settings) -> Estimate:
    """The fit again, with the degrees of freedom that a batch saves itself the time for."""
    knobs, spec = settings.at(result.h, result.b).knobs(), dataset.spec(settings)
    return NUMPY(tasks.fit_one, dataset.data, knobs, selector=None, spec=spec)

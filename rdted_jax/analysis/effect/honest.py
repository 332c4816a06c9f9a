"""Honest inference on a sorted dataset: the fit, its region and its band."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from rdted_jax import defaults
from rdted_jax.analysis.effect.advice import advised
from rdted_jax.analysis.effect.failures import honest_failure
from rdted_jax.analysis.effect.immediate_concerns import diagnose, falling, falls
from rdted_jax.analysis.inference.band import share_between
from rdted_jax.analysis.inference.wald import level_of
from rdted_jax.codes import ConcernCode
from rdted_jax.core.arrays import tree_map
from rdted_jax.core.smoothness.estimator import HonestEstimate
from rdted_jax.core.smoothness.sets import band_critical_value, with_sets
from rdted_jax.engine import tasks
from rdted_jax.engine.dataset import Dataset
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import Concern, EstimationError, InputError, attempt
from rdted_jax.inputs.settings import HonestOptions, Settings, honest_settings
from rdted_jax.inputs.single_values import check_window
from rdted_jax.inputs.types import Pair, Window
from rdted_jax.options import MAX_GRID, whole_number
from rdted_jax.results.computed_once import HonestParts
from rdted_jax.results.fit import FitRecord, without_frame
from rdted_jax.results.honest import HonestRecord
from rdted_jax.results.honest_band import HonestBand
from rdted_jax.results.honest_regions import HonestRegion, InvertedRegion
from rdted_jax.results.verdict import Verdict

AnyHonest = TypeVar("AnyHonest", bound=HonestRecord)


def fit_honest(
    kind: type[AnyHonest], dataset: Dataset, settings: Settings, bound: float | None
) -> AnyHonest:
    """Fit checked data, raising on failure."""
    shares = dataset.without_frame().share_between
    return _built(kind, _estimate(dataset, settings, bound), dataset, settings, shares)


def _estimate(dataset: Dataset, settings: Settings, bound: float | None) -> HonestParts:
    spec = replace(dataset.spec(settings, dof=False), inverted=True)
    run = dataset.runner(("honest", settings.h is None, bound is None), spec)

    def fitted(own: Settings) -> HonestEstimate:
        return run(tasks.honest, dataset.data_for(run), own.honest_knobs(bound), spec=spec)

    if (result := fitted(settings)).status:
        raise honest_failure(
            result, dataset, settings, lambda h: not fitted(settings.with_h(h)).status
        )
    # In the memory order of a saved result, so that both give the same digits.
    result = tree_map(partial(np.array, order="C"), result)
    # No weak first stage can mislead it.
    labels, stage = dataset.labels, (result.jumps[0], result.jumps_cov)
    found = [*dataset.notes, *diagnose(result._replace(jumps=None), 0, labels.covariates, settings)]
    if spec.fuzzy and falls(*stage):
        found.append(Concern(ConcernCode.FALLING_FIRST_STAGE, falling(settings)))
    return result, advised(found, settings, labels, int(result.n_effective.sum()))


def _built(
    kind: type[AnyHonest],
    parts: HonestParts,
    rows: Dataset | FitRecord,
    settings: Settings,
    share_between: Callable[[float, float], float | None],
) -> AnyHonest:
    result, notes = parts
    return kind(
        result,
        n=rows.n,
        n_dropped=rows.n_dropped,
        cutoff=rows.cutoff,
        settings=settings,
        labels=rows.labels,
        support=rows.support,
        n_at_cutoff=rows.n_at_cutoff,
        _notes=notes,
        _outcome_range=rows.outcome_range,
        _share_between=share_between,
        _judge=Verdict(notes, settings.small_sample).about,
    )


def honest_beside(kind: type[AnyHonest], fit: FitRecord, options: HonestOptions) -> AnyHonest:
    """Return the honest fit of a fit's data, on its window. Each is computed once."""
    settings = honest_settings(fit.settings, fit.labels.cluster is not None, options)
    key = honest_key(settings, options.bound)
    if key not in fit._worked.honest:
        dataset = fit.dataset
        fit._worked.honest[key] = attempt(lambda: _estimate(dataset, settings, options.bound))
    if isinstance(known := fit._worked.honest[key], str):
        raise EstimationError(known)
    on_window = replace(settings, window=fit.window)
    return _built(kind, known, fit, on_window, partial(share_between, without_frame(fit)))


def usual_honest(fit: FitRecord) -> HonestRecord | str:
    """Return the honest fit that a summary shows, or the reason why there is none."""
    return attempt(lambda: honest_beside(HonestRecord, fit, HonestOptions(fit._bound)))


def at_level(fit: AnyHonest, alpha: float) -> AnyHonest:
    """Return the same fit, at the same h, with intervals of another level."""
    result = NUMPY(with_sets, fit._result, np.float64(alpha))
    return replace(fit, _result=result, settings=replace(fit.settings, alpha=alpha))


def kink_interval(fit: FitRecord, slope_change: float | None, bound: float | None) -> Pair:
    """Return the honest interval of a kink: that of the TED, over the known change in slope."""
    if slope_change is None:
        raise InputError("The honest interval needs a known slope_change. Use effect_set().")
    found = honest_beside(HonestRecord, fit, HonestOptions(bound))._result
    low, high = np.sort(np.array([found.lower, found.upper])[:, 1] / slope_change)
    return float(low), float(high)


def honest_key(settings: Settings, bound: float | None) -> tuple[Settings, float | None]:
    """Return the name under which a fit remembers an honest fit. The window plays no part."""
    return replace(settings, window=None), bound


def honest_region(fit: HonestRecord, alpha: float | None = None) -> HonestRegion:
    """Return the joint region of the effect and the TED."""
    kind = InvertedRegion if fit.fuzzy else HonestRegion
    level = level_of(fit.settings.alpha, alpha)
    return kind(fit.estimate, fit.estimate, fit.cov, level, fit.dof, fit, _judge=fit._judge)


def honest_band(
    fit: HonestRecord,
    window: Window | None = None,
    alpha: float | None = None,
    points: int = defaults.POINTS,
) -> HonestBand:
    """Return the band on `window`, by default the fit's own."""
    if fit.fuzzy:
        raise InputError("A fuzzy design has no honest band. Use its intervals and its region.")
    low, high = fit.window if window is None else check_window(window)
    level = level_of(fit.settings.alpha, alpha)
    return HonestBand(
        window=(low, high),
        critical_value=float(NUMPY(band_critical_value, fit._result, low, high, level)),
        alpha=level,
        bound=float(fit._result.band_bound),
        x=np.linspace(low, high, whole_number("points", points, 2, MAX_GRID)),
        _fit=fit,
    )

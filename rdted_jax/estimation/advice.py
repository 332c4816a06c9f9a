"""Remedies that this fit can use. An h is named only after a fit there has shown that it works."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from rdted_jax.codes import NOISY_VARIANCE
from rdted_jax.codes import ConcernCode as Code
from rdted_jax.core.status import with_remedies
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import Concern, EstimationError, attempt
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.failures import wider_bandwidths
from rdted_jax.estimation.fitting import build_fit
from rdted_jax.estimation.immediate_concerns import ROWS_PER_COVARIATE, moved_by_zero_weights
from rdted_jax.estimation.kink_or_jump import pointer_to_kink
from rdted_jax.estimation.line import beyond_data
from rdted_jax.inputs.labels import Labels
from rdted_jax.inputs.settings import Settings
from rdted_jax.numerals import number

_FROM_A_NARROW_H = (*NOISY_VARIANCE, Code.MANY_COVARIATES)


def announced(fit: BaseFit) -> list[Concern]:
    """Return the concerns that a fit warns of at once."""
    return [*fit.notes, *beyond_data(fit.window, fit.support)]


def fit_quietly(dataset: Dataset, settings: Settings) -> BaseFit:
    """Fit checked data, raising on failure. The concerns get their remedies, but no warning."""
    try:
        fit = build_fit(dataset, settings, search=True)
    except EstimationError:
        if pointer := pointer_to_kink(dataset, settings):
            raise EstimationError(pointer) from None
        raise
    return with_advice(fit)


def with_advice(fit: BaseFit) -> BaseFit:
    """Return a new fit with remedies for its concerns."""
    dataset, settings = fit.dataset, fit.settings
    fit.notes = tuple(_pointing(one, fit) for one in fit.notes)
    if settings.h is None and dataset.labels.weights:
        fit.notes += tuple(_zero_weights(fit))
    if not (narrow := {one.code for one in fit.notes} & set(_FROM_A_NARROW_H)):
        return fit

    def curing(codes: set[str]) -> list[str]:
        return wider_h(fit, lambda other: not codes & {one.code for one in other.notes})

    # One h for all where there is one, so that the advice agrees.
    common = curing(narrow)
    wider = {code: common or (curing({code}) if len(narrow) > 1 else []) for code in narrow}
    rows = int(fit.n_effective.sum())
    return replace(fit, notes=advised(fit.notes, settings, fit.labels, rows, wider))


def _pointing(note: Concern, fit: BaseFit) -> Concern:
    if note.code != Code.WEAK_FIRST_STAGE:
        return note
    return replace(
        note, message=f"{note.message} {pointer_to_kink(fit.dataset, fit.settings)}".strip()
    )


def _zero_weights(fit: BaseFit) -> list[Concern]:
    dataset, weighed = fit.dataset, fit.dataset.weights() > 0
    if np.count_nonzero(weighed) == dataset.n:
        return []
    rest = attempt(lambda: build_fit(dataset.select(weighed, fit.settings.direction), fit.settings))
    return [] if isinstance(rest, str) else moved_by_zero_weights(fit.h, rest.h)


def wider_h(fit: BaseFit, cured: Callable[[BaseFit], bool]) -> list[str]:
    """Return, as a remedy, the first wider h at which the fit is `cured`; none if there is none."""
    for h in wider_bandwidths(fit.dataset, fit.h):
        try:
            if cured(build_fit(fit.dataset, fit.settings.with_h(h))):
                return [f"give h={number(h)}, at the cost of more bias"]
        except EstimationError:
            continue
    return []


def advised(
    notes: Iterable[Concern],
    settings: Settings,
    labels: Labels,
    rows: int,
    wider: Mapping[str, list[str]] | None = None,
) -> tuple[Concern, ...]:
    """Add remedies to what `diagnose` found, with so many `rows` within h.

    `wider` has each code's wider h, which only `fit` searches for.
    """

    def remedies(code: str) -> list[str]:
        own = wider.get(code, []) if wider else []
        if code in NOISY_VARIANCE:
            return [*settings.small_sample_remedy(labels.fixed_effects), *own]
        if code != Code.MANY_COVARIATES:
            return []
        fewer = f"use at most {max(rows // ROWS_PER_COVARIATE, 2)} covariates"
        indicators = any(name.endswith("]") for name in labels.covariates)
        absorb = ["absorb the indicators with fixed_effects (--fixed-effects)"] * indicators
        return [*absorb, fewer, *own]

    return tuple(Concern(one.code, with_remedies(one.message, remedies(one.code))) for one in notes)

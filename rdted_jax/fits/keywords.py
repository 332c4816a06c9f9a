"""The options of `fit` that other functions take too, spelled out for editors and `help`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, TypeVar

from rdted_jax.fits.fitting import fit
from rdted_jax.inputs.types import Bandwidth, Column, Columns, Frame, Window
from rdted_jax.options import (
    AtCutoff,
    Backend,
    Kernel,
    Linearization,
    Masspoints,
    Selector,
    Treated,
    Vce,
)
from rdted_jax.signatures import public_with

Function = TypeVar("Function", bound=Callable[..., Any])


class _Estimator(TypedDict, total=False):
    p: int
    q: int | None
    kernel: Kernel
    vce: Vce | None
    neighbors: int
    masspoints: Masspoints
    small_sample: bool
    whole_clusters: bool
    linearization: Linearization
    alpha: float


class _Bandwidths(TypedDict, total=False):
    h: Bandwidth | None
    b: Bandwidth | None


class _Design(_Estimator, total=False):
    treated: Treated
    at_cutoff: AtCutoff
    window: Window | None
    backend: Backend


class _OneDataset(_Design, total=False):
    data: Frame | None
    treatment: Column | None
    cluster: Columns | None
    weights: Column | None
    fixed_effects: Columns | None


class StudyOptions(_Estimator, _Bandwidths, total=False):
    """What `simulate` takes."""

    at_cutoff: AtCutoff


class BatchOptions(_Design, _Bandwidths, total=False):
    """What `fit_many` takes."""

    bwselect: Selector


class SweepOptions(_OneDataset, total=False):
    """What `sweep` takes."""

    covariates: Columns | None
    bwselect: Selector


class GroupOptions(SweepOptions, _Bandwidths, total=False):
    """What `fit_by` takes."""


class TuningOptions(_OneDataset, _Bandwidths, total=False):
    """What `tune_bandwidth` takes."""

    covariates: Columns | None


class LearningOptions(_OneDataset, _Bandwidths, total=False):
    """What `learn_adjustment` takes."""

    bwselect: Selector


def spelled_out(options: type, *tables: Mapping[str, str]) -> Callable[[Function], Function]:
    """List `options`, with the defaults of `fit`, in the signature and in the docstring.

    The function still receives them as keywords, so a misspelt one gets our own error.
    """
    shared = inspect.signature(fit).parameters

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [one for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD]
        added = [one for name, one in shared.items() if name in options.__annotations__]
        vars(function)["__signature__"] = signature.replace(parameters=own + added)
        return public_with(*tables)(function)

    return decorate

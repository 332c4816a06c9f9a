"""Checks that refit: covariate balance, placebo cutoffs and donut holes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rdted_jax.diagnostics.refits import TERMS_OF, Refits
from rdted_jax.diagnostics.residual_checks import doubts_of_the_variance
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import EstimationError, InputError, RDError, for_each
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.fitting import build_fit
from rdted_jax.estimation.multiplicity import holm
from rdted_jax.estimation.wald import inferences, wald_test
from rdted_jax.inputs.cutoff import less_cutoff
from rdted_jax.inputs.settings import Settings
from rdted_jax.inputs.single_values import finite_number, finite_numbers
from rdted_jax.inputs.times import DAYS, distance_of, label_at
from rdted_jax.inputs.types import Cutoff, CutoffLabel

_SUFFIXES = "", "_bc", "_std_error", "_pvalue", "_lower", "_upper"  # for the fields of `Inference`
_PLACEBO_QUANTILES = (0.25, 0.5, 0.75)
_RADII = np.linspace(0, 0.25, 6)  # times h
_MAX_REFITS = 1000


def balance(fit: BaseFit, columns: Mapping[str, np.ndarray] | None) -> Refits:
    """Fit each column, given for the fit's rows, as an outcome. By default its covariates, once."""
    dataset = fit.dataset
    if columns is not None:
        return _balance(fit, {name: dataset.in_slots(values) for name, values in columns.items()})
    if not fit.labels.covariates:
        raise InputError("This fit has no covariates. Name the columns whose balance to check.")
    fit.cache.balance = fit.cache.balance or _balance(fit, covariate_columns(fit))
    return fit.cache.balance


def covariate_columns(fit: BaseFit) -> dict[str, np.ndarray]:
    """Return each covariate's value in every slot. The indicators of fixed effects are none."""
    dataset, names = fit.dataset, fit.labels.covariates
    columns = dataset.data.covariates.T[dataset.absorbed.indicators :] if names else ()
    return dict(zip(names, columns, strict=True))


def _balance(fit: BaseFit, slots: Mapping[str, np.ndarray]) -> Refits:
    dataset = fit.dataset
    # The indicators of fixed effects lead the covariates, and stay in every fit.
    count = dataset.absorbed.indicators
    kept = dataset.data.covariates[:, :count] if count else None

    def refit(name: str) -> BaseFit:
        columns = {"y": slots[name], "treatment": None, "covariates": kept}
        own = dataset.select(~np.isnan(slots[name]), fit.settings.direction, **columns)
        own = replace(own, labels=replace(own.labels, y=name, treatment=None, covariates=()))
        try:
            return calibrated_fit(own, fit.settings)
        except EstimationError:
            # A rare indicator may leave no bandwidth to select, and yet fit at the outcome's.
            return calibrated_fit(own, fit.settings.at(fit.h, fit.b))

    return _table(
        "balance", fit, pd.DataFrame(index=pd.Index([*slots], name="covariate")), refit, slots
    )


def placebo_cutoffs(fit: BaseFit, cutoffs: Sequence[Cutoff] | None) -> Refits:
    """Fit the outcome at false cutoffs, each with the rows of its own side alone."""
    dataset, direction = fit.dataset.outcome_alone(True), fit.settings.direction
    z, right = dataset.data.x, dataset.right
    if cutoffs is None:
        sides = zip((-1, 1), dataset.sides(), strict=True)
        places = [
            sign * np.quantile(side, _PLACEBO_QUANTILES, method="nearest") for sign, side in sides
        ]
        shifts = np.unique(np.concatenate(places))
        shifts = shifts[np.abs(shifts) > 1e-12 * np.abs(shifts).max()]
    else:
        asked = np.ravel(np.array(cutoffs, object))
        shifts = np.array([locate(fit, one)[2] for one in asked[: _MAX_REFITS + 1]])
    if not 0 < len(shifts) <= _MAX_REFITS or not shifts.all():
        raise InputError(f"Give 1 to {_MAX_REFITS:,} placebo cutoffs, none of them the real one.")

    def refit(shift: float) -> BaseFit:
        own = dataset.select(right == (shift > 0), direction, x=less_cutoff(z, shift))
        return calibrated_fit(own, fit.settings)

    keys = pd.DataFrame({"cutoff": [shifted(fit, one) for one in shifts], "distance": shifts})
    return _table("placebo", fit, keys, refit, shifts)


def donut(fit: BaseFit, radii: ArrayLike | None) -> Refits:
    """Refit at the fit's bandwidths, without the rows closer to the cutoff than each radius."""
    dataset = fit.dataset
    distance = np.abs(dataset.data.x)
    if radii is None:
        # On a discrete score, take radii that each leave out one more value.
        values = np.unique(distance[distance < fit.h.min()])
        coarse = np.sum(values < _RADII[-1] * fit.h.min()) < 2 * len(_RADII)
        radii = np.append(0, values[1 : len(_RADII) // 2 + 1]) if coarse else _RADII * fit.h.min()
    grid = np.ravel(finite_numbers("radii", radii, "distances from the cutoff"))
    if not 0 < len(grid) <= _MAX_REFITS or grid.min() < 0:
        raise InputError(f"radii must be 1 to {_MAX_REFITS:,} distances, none of them negative.")

    def refit(radius: float) -> BaseFit:
        own = dataset.select(distance >= radius, fit.settings.direction)
        return build_fit(own, fit.settings.at(fit.h, fit.b))

    holes = pd.DataFrame({"radius": grid, "n_removed": [np.sum(distance < one) for one in grid]})
    return _table("donut", fit, holes, refit, grid)


def calibrated_fit(dataset: Dataset, settings: Settings) -> BaseFit:
    """Return a fit to test with. With the usual variance, small samples reject far too often."""
    fit, own = build_fit(dataset, settings), settings.calibrated()
    return fit if own == settings else build_fit(dataset, own.at(fit.h, fit.b))


def _table(
    kind: str,
    fit: BaseFit,
    keys: pd.DataFrame,
    refit: Callable[[Any], BaseFit],
    cases: Iterable,
) -> Refits:
    """A row for each case, after its `keys`. All but a donut's are tests."""
    names = [term + suffix for term in TERMS_OF[kind] for suffix in _SUFFIXES]
    names += ["joint_pvalue", "h_left", "h_right", "n_effective"]
    tests, alpha = kind != "donut", fit.settings.alpha

    def row(one: BaseFit | RDError) -> list[Any]:
        if isinstance(one, RDError):
            return [*[np.nan] * len(names), str(one).split(". ")[0] + ".", ""]
        values = [
            v for term in inferences(one.effect_estimates, alpha).values() for v in astuple(term)
        ]
        joint = wald_test(one.effect_estimates).pvalue
        doubts = doubts_of_the_variance(one) if tests and joint < alpha else []
        return [*values, joint, *one.h, one.n_effective.sum(), "", ", ".join(doubts)]

    rows = pd.DataFrame(map(row, for_each(refit, cases)), keys.index, [*names, "message", "doubt"])
    table = pd.concat([keys, rows if tests else rows.drop(columns="doubt")], axis=1)
    for name in [f"{term}_pvalue" for term in (*TERMS_OF[kind], "joint")] * tests:
        table.insert(list(table).index(name) + 1, f"{name}_adjusted", holm(table[name].to_numpy()))
    return Refits(kind, alpha, fit.labels, table)


def locate(fit: BaseFit, cutoff: Any, name: str = "cutoff") -> tuple[CutoffLabel, float, float]:
    """Return another cutoff, its distance from the old one, and that distance as x stores it."""
    if isinstance(fit.cutoff, str):
        distance, label = distance_of(fit.cutoff, fit.labels.unit or DAYS, cutoff)
        return label, distance, distance
    value = finite_number(name, cutoff)
    stored = float(np.float32(value)) if fit.dataset.single_precision else value
    distances = less_cutoff(np.array([value, stored]), fit.cutoff)
    return value, float(distances[0]), float(distances[1])


def shifted(fit: BaseFit, shift: float) -> float | str:
    """Return the cutoff at a distance from the fit's."""
    if isinstance(fit.cutoff, str):
        return label_at(fit.cutoff, fit.labels.unit or DAYS, shift)
    return fit.cutoff + shift

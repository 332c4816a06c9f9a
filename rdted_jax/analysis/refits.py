"""Checks that refit: covariate balance, placebo cutoffs and donut holes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rdted_jax.analysis.fitting import fit_quietly
from rdted_jax.analysis.policy import locate
from rdted_jax.analysis.wald import estimate_table, wald_test
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import EstimationError, InputError
from rdted_jax.inputs.checks import finite_numbers
from rdted_jax.inputs.settings import Settings
from rdted_jax.inputs.times import DAYS, label_at
from rdted_jax.inputs.types import Cutoff
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.validity import TERMS_OF, RefitsRecord

_FIELDS = {
    "estimate": "",
    "estimate_bc": "_bc",
    "std_error": "_std_error",
    "pvalue": "_pvalue",
    "lower": "_lower",
    "upper": "_upper",
}
_PLACEBO_QUANTILES = (0.25, 0.5, 0.75)
_RADII = np.linspace(0, 0.25, 6)  # times h
_MAX_REFITS = 1000


def balance(fit: FitRecord, columns: Mapping[str, np.ndarray] | None) -> RefitsRecord:
    """Fit each column, given for the fit's rows, as an outcome. By default its covariates."""
    dataset = fit.dataset
    # The indicators of fixed effects lead the covariates, and stay in every fit.
    count = dataset.absorbed.indicators
    kept = dataset.data.covariates[:, :count] if count else None
    if columns is not None:
        slots = {name: dataset.in_slots(values) for name, values in columns.items()}
    elif fit.labels.covariates:
        slots = dict(zip(fit.labels.covariates, dataset.data.covariates.T[count:], strict=True))
    else:
        raise InputError("This fit has no covariates. Name the columns whose balance to check.")
    rows = []
    for name, values in slots.items():
        own = dataset.select(
            ~np.isnan(values), fit.settings.direction, y=values, treatment=None, covariates=kept
        )
        own = replace(own, labels=replace(own.labels, y=name, treatment=None, covariates=()))
        # A rare indicator may leave no bandwidth to select, and yet be fitted at the outcome's.
        tries = fit.settings, fit.settings.at(fit.h, fit.b)
        rows.append(_refit(own, tries, TERMS_OF["balance"]))
    table = pd.DataFrame(rows, pd.Index(list(slots), name="covariate"))
    return _record("balance", fit, table, ["level_pvalue", "slope_pvalue", "joint_pvalue"])


def placebo_cutoffs(fit: FitRecord, cutoffs: Sequence[Cutoff] | None) -> RefitsRecord:
    """Fit the outcome at false cutoffs, each with the rows of its own side alone."""
    dataset, direction = fit.dataset, fit.settings.direction
    z, right = dataset.data.x, dataset.right
    if cutoffs is None:
        sides = zip((-1, 1), dataset.sides(), strict=True)
        places = [
            sign * np.quantile(side, _PLACEBO_QUANTILES, method="nearest") for sign, side in sides
        ]
        shifts = np.unique(np.concatenate(places))
        shifts = shifts[np.abs(shifts) > 1e-12 * np.abs(shifts).max()]
    else:
        shifts = np.array([locate(fit, one)[2] for one in np.ravel(np.array(cutoffs, object))])
    if not 0 < len(shifts) <= _MAX_REFITS or not shifts.all():
        raise InputError(f"Give 1 to {_MAX_REFITS:,} placebo cutoffs, none of them the real one.")
    rows = []
    for shift in shifts:
        own = dataset.select(right == (shift > 0), direction, x=z - shift, treatment=None)
        cutoff = {"cutoff": _shifted(fit, shift), "distance": shift}
        rows.append(cutoff | _refit(own, [fit.settings], TERMS_OF["placebo"]))
    return _record(
        "placebo", fit, pd.DataFrame(rows), ["effect_pvalue", "ted_pvalue", "joint_pvalue"]
    )


def donut(fit: FitRecord, radii: ArrayLike | None) -> RefitsRecord:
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
    rows = []
    for radius in grid:
        own = dataset.select(distance >= radius, fit.settings.direction)
        hole = {"radius": radius, "n_removed": dataset.n - own.n}
        rows.append(hole | _refit(own, [fit.settings.at(fit.h, fit.b)], TERMS_OF["donut"]))
    return _record("donut", fit, pd.DataFrame(rows), [])


def _refit(dataset: Dataset, tries: Sequence[Settings], terms: tuple[str, str]) -> dict[str, Any]:
    """A row of the table, from the first settings that can be fitted."""
    names = [term + suffix for term in terms for suffix in _FIELDS.values()]
    names += ["joint_pvalue", "h_left", "h_right", "n_effective"]
    for settings in tries:
        try:
            fit = fit_quietly(dataset, settings)
        except EstimationError as error:
            message = str(error).split(". ")[0] + "."
            continue
        values = estimate_table(fit)[list(_FIELDS)].to_numpy()[:2].ravel()
        rest = wald_test(fit).pvalue, *fit.h, fit.n_effective.sum()
        return dict(zip(names, [*values, *rest], strict=True)) | {"message": ""}
    return dict.fromkeys(names, np.nan) | {"message": message}


def _record(kind: str, fit: FitRecord, table: pd.DataFrame, adjust: list[str]) -> RefitsRecord:
    for name in adjust:
        table.insert(list(table).index(name) + 1, f"{name}_adjusted", _holm(table[name].to_numpy()))
    return RefitsRecord(kind, fit.settings.alpha, fit.labels, table)


def _holm(pvalues: np.ndarray) -> np.ndarray:
    """Holm's p-values, which bound the chance of any false rejection. NaN stays NaN."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def _shifted(fit: FitRecord, shift: float) -> float | str:
    if isinstance(fit.cutoff, str):
        return label_at(fit.cutoff, fit.labels.unit or DAYS, shift)
    return fit.cutoff + shift

"""What a fit's estimates and covariance say on their own: intervals, tests and regions."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.analysis.immediate_concerns import first_stage_f
from rdted_jax.core.fitting.kink import KinkEstimate
from rdted_jax.errors import InputError
from rdted_jax.inputs.single_values import check_alpha, finite_number
from rdted_jax.results.fit import FirstStage, FitRecord
from rdted_jax.results.inference import Inference, WaldTest, single_pvalue
from rdted_jax.results.region import AndersonRubinRegion, Region


def level_of(fit: FitRecord, alpha: float | None) -> float:
    """Return `alpha`, checked, or the fit's own."""
    return fit.settings.alpha if alpha is None else check_alpha(alpha)


def region(fit: FitRecord, alpha: float | None = None) -> Region:
    """Return the joint confidence ellipse."""
    level = level_of(fit, alpha)
    return Region(fit.estimate, fit.estimate_bc, fit.cov, level, fit.reference_dof)


def anderson_rubin(fit: FitRecord, alpha: float | None = None) -> AndersonRubinRegion:
    """Return the region of a fuzzy design that does not divide by the first stage."""
    if fit.jumps is None:
        raise InputError("The Anderson-Rubin region needs a fuzzy design: give a treatment.")
    numbers = fit.estimate, fit.estimate_bc, fit.cov, level_of(fit, alpha), fit.reference_dof
    return AndersonRubinRegion(*numbers, fit.jumps.estimate_bc, fit.jumps.cov)


def wald_test(fit: FitRecord, effect: float | None = None, ted: float | None = None) -> WaldTest:
    """Test the values that are given or, with neither, that both are zero."""
    null = {
        j: finite_number(name, value)
        for j, (name, value) in enumerate([("effect", effect), ("ted", ted)])
        if value is not None
    }
    if len(null) != 1:
        return region(fit).test(null.get(0, 0.0), null.get(1, 0.0))
    ((j, value),) = null.items()
    t = (fit.estimate_bc[j] - value) / np.sqrt(fit.cov[j, j])
    return WaldTest(float(t**2), float(single_pvalue(t, fit.reference_dof)), 1)


def first_stage(fit: FitRecord) -> FirstStage | None:
    """Return the first stage of a fuzzy design; None in a sharp one."""
    if fit.jumps is None:
        return None
    jump, derivative = (_inference(fit, fit.jumps, j) for j in (1, 3))
    return FirstStage(jump, derivative, float(first_stage_f(fit.jumps)))


def reduced_form(fit: FitRecord) -> Inference | None:
    """Return the jump in the outcome of a fuzzy design; None in a sharp one."""
    return None if fit.jumps is None else _inference(fit, fit.jumps, 0)


def estimate_table(fit: FitRecord) -> pd.DataFrame:
    """Return a row per estimate."""
    rows = {"effect": _inference(fit, fit, 0), "ted": _inference(fit, fit, 1)}
    if (stage := first_stage(fit)) is not None:
        rows |= {"first_stage": stage.jump, "first_stage_derivative": stage.derivative}
    return _table(rows)


def kink_table(fit: FitRecord, kink: KinkEstimate) -> pd.DataFrame:
    """Return a row for the effect at a kink, and one for each break that is behind it."""
    level, columns = (fit.settings.alpha, fit.reference_dof), len(kink.jumps.estimate) // 2
    rows = {"effect": Inference.of(kink.estimate, kink.estimate_bc, kink.std_error**2, *level)}
    for order, kind in ((1, "kink"), (0, "jump")):
        for j, name in enumerate(("outcome", "treatment")[:columns]):
            rows[f"{name}_{kind}"] = _inference(fit, kink.jumps, order * columns + j)
    return _table(rows)


def _table(rows: dict[str, Inference]) -> pd.DataFrame:
    table = pd.DataFrame([asdict(row) for row in rows.values()], pd.Index(rows, name="term"))
    table.insert(3, "statistic", table.estimate_bc / table.std_error)
    return table


def _inference(fit: FitRecord, source: Any, j: int) -> Inference:
    values = source.estimate[j], source.estimate_bc[j], source.cov[j, j]
    return Inference.of(*values, fit.settings.alpha, fit.reference_dof)

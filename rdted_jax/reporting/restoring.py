"""A fit from what its JSON holds, in any release of the format."""

from typing import Any

import numpy as np

from rdted_jax.codes import Claim
from rdted_jax.codes import ConcernCode as Code
from rdted_jax.core.fitting.jumps import Jumps
from rdted_jax.core.smoothness.estimator import HonestEstimate
from rdted_jax.core.smoothness.peano import Peano
from rdted_jax.diagnostics.concerns import nonlinear
from rdted_jax.errors import Concern
from rdted_jax.estimation.base_fit import ARRAYS, BaseFit
from rdted_jax.estimation.cache import FitCache
from rdted_jax.estimation.inference import LinearityTest
from rdted_jax.estimation.ranges import Interval
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.honest_inference.fitting import honest_key
from rdted_jax.inputs.labels import Labels
from rdted_jax.inputs.settings import HonestOptions, check_settings, honest_settings
from rdted_jax.inputs.single_values import finite_numbers
from rdted_jax.reporting.saving import VALUES

_SHAPES = {"cov": [(2, 2)], "cov_conventional": [(2, 2)], "polynomials": []}
# The earliest files hold only the texts of their warnings.
_CODES = {
    Code.WEAK_FIRST_STAGE: "The first stage is weak",
    Code.COLLINEAR_COVARIATES: "Dropped covariates",
    Code.FEW_ROWS: "no bandwidth is selected",
    Code.FEW_CLUSTERS: "clusters within the bandwidth",
    Code.FEW_DOF: "degrees of freedom",
    Code.MASS_POINTS: "has mass points",
    Code.SINGLE_PRECISION: "in single precision",
}


def restored(saved: dict[str, Any]) -> BaseFit:
    """Rebuild a fit. Damaged content raises whatever it runs into."""
    arrays: dict[str, Any] = {"n_clusters": None}
    for name in ARRAYS:
        if name != "n_clusters" or saved[name] is not None:
            values = finite_numbers(name, saved[name], "finite", *_SHAPES.get(name, [(2,)]))
            arrays[name] = values.astype(np.int32) if name.startswith("n_") else values
    np.linalg.cholesky(arrays["cov"])  # raises unless it is positive definite
    settings = check_settings(clustered=arrays["n_clusters"] is not None, **saved["settings"])
    jumps, linearity = saved["jumps"], _tuples(saved["linearity"])
    fit = BaseFit(
        **arrays,
        **{name: saved[name] for name in VALUES},
        jumps=jumps and Jumps(**{name: np.array(values, float) for name, values in jumps.items()}),
        dropped_covariates=tuple(saved["dropped_covariates"]),
        notes=(),
        support=saved.get("support") and tuple(saved["support"]),
        n_at_cutoff=saved.get("n_at_cutoff"),
        settings=settings,
        labels=Labels(**_tuples(saved["labels"])),
        cache=FitCache(
            linearity=linearity.get("unavailable") or LinearityTest(**linearity),
            distinct=saved.get("n_distinct") and np.array(saved["n_distinct"]),
            whole_errors=saved.get("std_error_whole") and np.array(saved["std_error_whole"]),
            intervals=[Interval(**one) for one in saved["band"]["excludes_zero"]],
        ),
    )
    _restore_concerns(fit, saved)
    if "honest" in saved:  # the earliest files of this format have none
        _restore_honest(fit, saved["honest"])
    return fit


def _restore_concerns(fit: BaseFit, saved: dict[str, Any]) -> None:
    """They keep their words. The one about the window holds for the saved window alone."""
    if "concerns" in saved:
        found = [Concern(**one) for one in saved["concerns"]]
        fit.notes = tuple(one for one in found if one.code != Code.WINDOW_BEYOND_DATA)
        fit.cache.windows[fit.window] = tuple(one for one in found if one not in fit.notes)
        return
    fit.notes = tuple(
        Concern(next((code for code, words in _CODES.items() if words in text), Code.OTHER), text)
        for text in saved["warnings"]
    )
    if (verdict := Verdict(fit.notes, fit.settings.small_sample)).allows(Claim.TESTS):
        fit.notes += tuple(nonlinear(fit, verdict))


def _restore_honest(fit: BaseFit, saved: dict[str, Any]) -> None:
    fit.honest_bound = saved["bound"] if saved.get("bound_source") == "given" else None
    settings = honest_settings(fit.settings, fit.labels.cluster is not None, HonestOptions())
    key = honest_key(settings, fit.honest_bound)
    if "unavailable" in saved:
        fit.cache.honest[key] = saved["unavailable"]
        return
    if "outcome_range" in saved:
        low, high = map(float, saved["outcome_range"])
        fit.cache.outcome_range = low, high
    state = _arrays(saved["state"] | {"peano": None})
    state["peano"] = Peano(**_arrays(saved["state"]["peano"]))
    np.linalg.cholesky(state["cov"])
    fit.cache.intervals += [
        Interval(**one) for one in (saved["band"] or {}).get("excludes_zero", ())
    ]
    notes = tuple(Concern(**one) for one in saved["concerns"])
    fit.cache.honest[key] = HonestEstimate(**state), notes


def _arrays(record: dict[str, Any]) -> dict[str, Any]:
    return {key: None if value is None else np.array(value) for key, value in record.items()}


def _tuples(record: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(v) if isinstance(v, list) else v for key, v in record.items()}

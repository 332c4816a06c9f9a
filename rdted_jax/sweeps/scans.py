"""P-values for a batch that was searched for findings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from rdted_jax.core.inference.wald import log_tail, wald
from rdted_jax.errors import InputError
from rdted_jax.estimation.inference import single_pvalue
from rdted_jax.estimation.multiplicity import benjamini_hochberg, holm
from rdted_jax.options import choice
from rdted_jax.sweeps.batches import estimate_batch
from rdted_jax.sweeps.grid import Grids, estimate_grid
from rdted_jax.sweeps.members import same_fits

if TYPE_CHECKING:
    from rdted_jax.sweeps.result import Fits, Sweep

_RULES = {"holm": holm, "bh": benjamini_hochberg}


def adjusted_pvalues(fits: Fits, adjust: str) -> dict[str, np.ndarray]:
    """Adjust calibrated p-values: the usual ones are far too small in the tail."""
    rule, own = _RULES[choice("adjust", adjust, list(_RULES))], _calibrated(fits)
    failed = fits.status != 0
    effect, ted = single_pvalue(own.estimate_bc.T / own.std_error.T, own.dof)
    joint = np.exp(log_tail(wald(own.estimate_bc, own.cov), own.dof))
    found = {"effect": effect, "ted": ted, "joint": joint}
    return {f"{k}_pvalue_adjusted": rule(np.where(failed, np.nan, p)) for k, p in found.items()}


def _calibrated(fits: Fits) -> Any:
    settings = fits.settings.calibrated()
    if settings == fits.settings:
        return fits.core_estimate
    bandwidths = np.nan_to_num(np.stack([fits.h, fits.b], axis=1), nan=1, posinf=1)
    if fits.inputs is None:  # a sweep
        fits = cast("Sweep", fits)
        grids, chosen = Grids(bandwidths[:, 0], bandwidths[:, 1]), (fits.chosen_h, fits.chosen_b)
        return estimate_grid(fits.dataset, settings, grids, chosen).core_estimate
    own, *_ = estimate_batch(fits.inputs._replace(bandwidths=bandwidths), settings, fits.backend)
    if not same_fits(fits.core_estimate, own):
        raise InputError("These fits' arrays have been changed since. Call fit_many again.")
    return own

"""P-values for a batch that was searched for findings."""

from typing import Any

import numpy as np

from rdted_jax.analysis.effect.batch import estimate_batch
from rdted_jax.analysis.effect.members import same_fits
from rdted_jax.analysis.effect.sweep import Grids, sweep_quietly
from rdted_jax.analysis.inference.multiplicity import benjamini_hochberg, holm
from rdted_jax.core.inference.wald import log_tail, wald
from rdted_jax.errors import InputError
from rdted_jax.options import choice
from rdted_jax.results.batch import BatchRecord, SweepRecord
from rdted_jax.results.inference import single_pvalue

_RULES = {"holm": holm, "bh": benjamini_hochberg}


def adjusted_pvalues(fits: BatchRecord, adjust: str) -> dict[str, np.ndarray]:
    """Adjust calibrated p-values: the usual ones are far too small in the tail."""
    rule, own = _RULES[choice("adjust", adjust, list(_RULES))], _calibrated(fits)
    failed = fits.status != 0
    effect, ted = single_pvalue(own.estimate_bc.T / own.std_error.T, own.dof)
    joint = np.exp(log_tail(wald(own.estimate_bc, own.cov), own.dof))
    found = {"effect": effect, "ted": ted, "joint": joint}
    return {f"{k}_pvalue_adjusted": rule(np.where(failed, np.nan, p)) for k, p in found.items()}


def _calibrated(fits: BatchRecord) -> Any:
    settings = fits.settings.calibrated()
    if settings == fits.settings:
        return fits._result
    bandwidths = np.nan_to_num(np.stack([fits.h, fits.b], axis=1), nan=1, posinf=1)
    if isinstance(fits, SweepRecord):
        grids, chosen = Grids(bandwidths[:, 0], bandwidths[:, 1]), (fits.chosen_h, fits.chosen_b)
        return sweep_quietly(SweepRecord, fits._dataset, settings, grids, chosen)._result
    assert fits._batch is not None
    own, *_ = estimate_batch(fits._batch._replace(bandwidths=bandwidths), settings, fits._backend)
    if not same_fits(fits._result, own):
        raise InputError("These fits' arrays have been changed since. Call fit_many again.")
    return own

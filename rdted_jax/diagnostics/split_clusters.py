"""The check of clusters that span the cutoff.

As in rdrobust, the two sides of a cluster count as independent by default. This check compares the
standard errors with those that take each cluster whole.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rdted_jax.codes import ConcernCode
from rdted_jax.errors import Concern, RDError
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.fitting import build_fit
from rdted_jax.numerals import number

_NOTABLE = 0.2  # as a share of the standard error
_OPTION = "whole_clusters=True (--whole-clusters)"


def _whole_errors(fit: BaseFit) -> np.ndarray | None:
    """Return the standard errors with whole clusters, if the fit splits its clusters by side."""
    if fit.cache.whole_errors is None and fit.has_data and fit.splits_clusters:
        settings = replace(fit.settings.at(fit.h, fit.b), whole_clusters=True)
        with suppress(RDError):
            fit.cache.whole_errors = np.sqrt(np.diagonal(build_fit(fit.dataset, settings).cov))
    return fit.cache.whole_errors


def split_clusters(fit: BaseFit) -> list[Concern]:
    """Return the concern that whole clusters give the effect a much larger standard error."""
    if not _is_larger(fit):
        return []
    message = f"{_changes(fit)} So the intervals are too short: set {_OPTION}."
    return [Concern(ConcernCode.SPLIT_CLUSTERS, message)]


def whole_clusters_remark(fit: BaseFit) -> str:
    """Say how whole clusters would change a standard error, if much, and no concern says so."""
    changes = _changes(fit)
    if not changes or _is_larger(fit):
        return ""
    return f"{changes} For that, set {_OPTION}."


def _is_larger(fit: BaseFit) -> bool:
    whole = _whole_errors(fit)
    return whole is not None and whole[0] >= (1 + _NOTABLE) * fit.cov[0, 0] ** 0.5


def _changes(fit: BaseFit) -> str:
    """Describe the standard errors that whole clusters change notably; empty if none."""
    if (whole := _whole_errors(fit)) is None:
        return ""
    changes = [
        f"the {name}'s standard error is {number(new, 3)} and not {number(old, 3)}"
        for name, old, new in zip(("effect", "TED"), np.diag(fit.cov) ** 0.5, whole, strict=False)
        if abs(new / old - 1) >= _NOTABLE
    ]
    if not changes:
        return ""
    return (
        f"The clusters in {fit.labels.cluster} span the cutoff, and as in rdrobust their two sides "
        f"count as independent. With each taken whole, {', and '.join(changes)}."
    )

"""All checks of a fit's design, where one that cannot be made spoils no other."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdted_jax import defaults
from rdted_jax.analysis.checks import refits
from rdted_jax.analysis.checks.bins import binned_means, split_sides
from rdted_jax.analysis.checks.concerns import verdict_of
from rdted_jax.analysis.checks.covariate_checks import imbalance_in
from rdted_jax.analysis.checks.score_checks import density_of
from rdted_jax.codes import Claim, ConcernCode
from rdted_jax.errors import attempt
from rdted_jax.inputs.types import Cutoff
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.validity import Validity
from rdted_jax.results.verdict import Judged, Verdict, judged


class Choices(NamedTuple):
    """What the checks do in place of their defaults."""

    balance: Mapping[str, np.ndarray] | None = None
    select: str = defaults.BINS
    counts: tuple[int, int] | None = None
    placebo: Sequence[Cutoff] | None = None
    radii: ArrayLike | None = None


def check_design(fit: FitRecord, choices: Choices) -> tuple[Validity, Verdict]:
    """Run each check. The verdict is the fit's, with any failure among further balance columns."""
    data, weights = fit.dataset.data, fit.dataset.weights()
    sides = split_sides(data.x, data.y, weights, data.cluster)
    balance = attempt(lambda: refits.balance(fit, choices.balance))
    placebo = partial(refits.placebo_cutoffs, fit, choices.placebo)
    found = Validity(
        density=density_of(fit),
        bins=binned_means(sides, choices.select, choices.counts, fit.settings.alpha, fit.labels),
        balance=balance,
        placebo=attempt(placebo) if choices.placebo is None else placebo(),
        donut=refits.donut(fit, choices.radii),
    )
    verdict = verdict_of(fit)
    if (
        choices.balance is not None
        and not isinstance(balance, str)
        and verdict.allows(Claim.DESIGN)
    ):
        told = []
        if verdict.has(ConcernCode.COVARIATE_IMBALANCE):
            own = refits.balance(fit, None)
            told = list(own.tidy().index[own.rejected])
        verdict = verdict.adding(imbalance_in(balance, False, told))
    bound = (judged(one, verdict.about) if isinstance(one, Judged) else one for one in found)
    return Validity._make(bound), verdict

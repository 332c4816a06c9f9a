"""All checks of a fit's design, where one that cannot be made spoils no other."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from rdted_jax.analysis import refits
from rdted_jax.analysis.bins import binned_means, split_sides
from rdted_jax.analysis.concerns import independent_scores
from rdted_jax.analysis.density import density_test
from rdted_jax.errors import RDError
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.validity import Validity

Result = TypeVar("Result")


def attempt(check: Callable[[], Result]) -> Result | str:
    """Return a check's result, or the reason why there is none."""
    try:
        return check()
    except RDError as error:
        return str(error)


def check_design(fit: FitRecord, balance: Mapping[str, np.ndarray] | None) -> Validity:
    """Run each check with its defaults, on the fit's rows."""
    dataset, weights = fit.dataset, fit.dataset.weights()
    used = weights > 0
    sides = split_sides(dataset.data.x[used], dataset.data.y[used], weights[used])
    return Validity(
        density=attempt(lambda: density_test(independent_scores(dataset), fit.labels.x)),
        bins=binned_means(sides, "esmv", None, fit.settings.alpha, fit.labels),
        balance=attempt(lambda: refits.balance(fit, balance)),
        placebo=attempt(lambda: refits.placebo_cutoffs(fit, None)),
        donut=refits.donut(fit, None),
    )

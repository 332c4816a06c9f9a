"""Planning a study from a fit: power, sample size and detectable sizes."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rdted_jax.analysis.checks.concerns import judge_of, verdict_of
from rdted_jax.analysis.effect.immediate_concerns import FEW_DOF
from rdted_jax.codes import Claim
from rdted_jax.errors import attempt, warn, warn_of
from rdted_jax.inputs.clusters import fewest_clusters
from rdted_jax.inputs.single_values import finite_number
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.power import Precision
from rdted_jax.results.power_curve import PowerCurve
from rdted_jax.typeset.formats import pair


def power_of(
    fit: FitRecord, effect: ArrayLike | None, ted: ArrayLike | None, n: ArrayLike | None
) -> Any:
    """Return the power of the test of what is given."""
    found = Precision.of(fit).power(effect, ted, n)
    _caution(fit, n)
    return found


def sample_size(fit: FitRecord, effect: float | None, ted: float | None, power: float) -> int:
    """Return the rows that the test of what is given needs."""
    found = Precision.of(fit).sample_size(effect, ted, power, _rows_per_unit(fit))
    _caution(fit, found)
    return found


def detectable(fit: FitRecord, power: float, n: float | None, joint: bool) -> np.ndarray:
    """Return the least (effect, TED) that are detected with `power`."""
    found = Precision.of(fit).detectable(power, n, bool(joint))
    _caution(fit, n)
    return found


def power_curve(
    fit: FitRecord, effect: float | None, ted: float | None, power: float, n: float | None
) -> PowerCurve:
    """Answer all three questions, for each test."""
    precision, unit = Precision.of(fit), _rows_per_unit(fit)
    sizes = precision.detectable(power, n, False)
    effect = None if effect is None else finite_number("effect", effect)
    ted = None if ted is None else finite_number("ted", ted)
    tests = {"effect": (effect, None), "ted": (None, ted)}
    if effect is not None and ted is not None:
        tests["joint"] = effect, ted

    def row(truth: tuple[float | None, float | None]) -> list[Any]:
        if truth == (None, None):
            return [None] * 4
        needed = attempt(lambda: precision.sample_size(*truth, power, unit))
        return [*truth, precision.power(*truth, n), None if isinstance(needed, str) else needed]

    names, terms = ["effect", "ted", "power", "sample_size"], pd.Index(list(tests), name="test")
    table = pd.DataFrame(map(row, tests.values()), terms, names, float)
    table["detectable"] = [*sizes, np.nan][: len(table)]
    _caution(fit, np.nanmin([fit.n if n is None else n, *table.sample_size]))
    planned = fit.n if n is None else n
    return PowerCurve(
        planned, power, table, precision, fit.labels, _held(fit), _judge=judge_of(fit)
    )


def _held(fit: FitRecord) -> str:
    held = [f"h = {pair(fit.h, 4)}", f"b = {pair(fit.b, 4)}", f"the spread of {fit.labels.x}"]
    held += ["the size of the clusters"] * (fit.n_clusters is not None)
    held += ["the first stage"] * (fit.jumps is not None)
    return (
        f"This holds {', '.join(held)} and the noise as in the {fit.n:,} rows that were fitted. "
        "A larger study would select a narrower h, and so gain less."
    )


def _rows_per_unit(fit: FitRecord) -> float:
    """A study grows by whole clusters, where their number is known."""
    if not fit.has_data or (cluster := fit.dataset.data.cluster) is None:
        return 1.0
    return fit.n / fewest_clusters(cluster[~np.isnan(fit.dataset.data.x)])


def _caution(fit: FitRecord, n: Any) -> None:
    warn_of(verdict_of(fit, Claim.TESTS).against(Claim.TESTS))
    if n is None or fit.dof is None or not np.size(n):
        return
    if (fewest := np.min(n)) < fit.n and fit.dof * fewest / fit.n < FEW_DOF:
        near = fit.n_effective.sum() * fewest / fit.n
        warn(
            f"Of {fewest:,.0f} rows only about {near:,.0f} would lie within h: too few for this "
            "calculation to hold. Simulate such a study."
        )

"""Multiple testing: simultaneous confidence intervals and adjusted p-values."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from rdted_jax.estimation.inference import Inference, single_pvalue

_DRAWS = {2: 40_000, 1: 50_000}  # for two-sided and for one-sided tests
_DRAWS_PER_BLOCK = 2_000


def holm(pvalues: np.ndarray) -> np.ndarray:
    """Return the p-values of Holm (1979), which control the familywise error. NaN stays NaN."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    """Return the p-values of Benjamini and Hochberg (1995). NaN stays NaN.

    They control the false discovery rate.
    """
    from scipy.stats import false_discovery_control

    adjusted = pvalues.copy()
    known = ~np.isnan(pvalues)
    if known.any():
        adjusted[known] = false_discovery_control(pvalues[known])
    return adjusted


def simultaneous_intervals(
    centre: np.ndarray,
    variance: np.ndarray,
    cov: np.ndarray | None,
    dof: np.ndarray,
    alpha: float,
    step_down: bool = False,
) -> pd.DataFrame:
    """Return a table of simultaneous t intervals and adjusted p-values."""
    pvalues = single_pvalue(centre / np.sqrt(variance), dof)
    pointwise_alpha, adjusted = simultaneous_level(cov, pvalues, alpha, step_down)
    intervals = Inference.of(centre, centre, variance, pointwise_alpha, dof)
    columns = {"lower_simultaneous": intervals.lower, "upper_simultaneous": intervals.upper}
    return pd.DataFrame(columns | {"pvalue_adjusted": adjusted})


def simultaneous_level(
    cov: np.ndarray | None, pvalues: np.ndarray, alpha: float, step_down: bool, sides: int = 2
) -> tuple[float, np.ndarray]:
    """Return the level α′ at which correlated tests hold together, and their adjusted p-values.

    With `cov`, both come from the simulated maximum of the statistics. Without it they follow
    Šidák's rule, which is exact for independent tests and conservative for others. With one side,
    each test is one end of an interval of level α′.
    """
    count = len(pvalues)
    order = np.argsort(pvalues, kind="stable")
    ascending = pvalues[order]
    n_tests = np.arange(count, 0, -1) if step_down else np.full(count, count)
    if cov is None:
        with np.errstate(divide="ignore"):
            level = -np.expm1(np.log1p(-alpha) / count)
            adjusted = -np.expm1(n_tests * np.log1p(-ascending))
    else:
        z_scores = -scipy.special.ndtri(ascending / 2)
        exceeding = np.zeros(count)
        maxima = []
        for draws in _draws(cov[np.ix_(order, order)], sides):
            max_of_remaining = np.maximum.accumulate(draws[:, ::-1], axis=1)[:, ::-1]
            reference = max_of_remaining if step_down else max_of_remaining[:, :1]
            exceeding += (reference >= z_scores).sum(axis=0)
            maxima.append(max_of_remaining[:, 0].copy())
        level = 2 * scipy.special.ndtr(-np.quantile(np.concatenate(maxima), 1 - alpha))
        # Bonferroni's bounds hold exactly, also in the tail that the draws do not reach.
        level = np.clip(level, 2 / sides * alpha / count, 2 / sides * alpha)
        adjusted = np.clip((exceeding + 1) / (_DRAWS[sides] + 1), ascending, n_tests * ascending)
    return float(level), np.maximum.accumulate(adjusted)[np.argsort(order)]


def _draws(cov: np.ndarray, sides: int) -> Iterator[np.ndarray]:
    """Yield seeded normals with the correlation of `cov`; for two sides, their absolute values."""
    rng = np.random.default_rng(0)
    scale = np.sqrt(np.diagonal(cov))
    scale = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(cov / scale / scale[:, None])
    # The symmetric root does not depend on which eigenvectors LAPACK happens to return.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    for _ in range(_DRAWS[sides] // _DRAWS_PER_BLOCK):
        draws = rng.standard_normal((_DRAWS_PER_BLOCK, len(root))) @ root
        yield np.abs(draws) if sides == 2 else draws

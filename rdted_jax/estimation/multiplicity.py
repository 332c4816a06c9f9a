"""Levels and p-values that allow for how many tests were made."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from rdted_jax.estimation.inference import Inference, single_pvalue

_DRAWS, _AT_ONCE = {2: 40_000, 1: 50_000}, 2_000  # by the sides of each test


def holm(pvalues: np.ndarray) -> np.ndarray:
    """Return Holm's p-values, which bound the chance of any false rejection. NaN stays NaN."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    """Return p-values that bound the expected share of false rejections. NaN stays NaN."""
    from scipy.stats import false_discovery_control

    adjusted, known = pvalues.copy(), ~np.isnan(pvalues)
    adjusted[known] = false_discovery_control(pvalues[known]) if known.any() else []
    return adjusted


def intervals_at_once(
    centre: np.ndarray,
    variance: np.ndarray,
    cov: np.ndarray | None,
    dof: np.ndarray,
    alpha: float,
    step_down: bool = False,
) -> pd.DataFrame:
    """Return t intervals that all hold together, and the adjusted p-values."""
    pvalues = single_pvalue(centre / np.sqrt(variance), dof)
    level, adjusted = all_at_once(cov, pvalues, alpha, step_down)
    one = Inference.of(centre, centre, variance, level, dof)
    columns = {"lower_simultaneous": one.lower, "upper_simultaneous": one.upper}
    return pd.DataFrame(columns | {"pvalue_adjusted": adjusted})


def all_at_once(
    cov: np.ndarray | None, pvalues: np.ndarray, alpha: float, step_down: bool, sides: int = 2
) -> tuple[float, np.ndarray]:
    """Return the level α′ at which correlated tests all hold, and their adjusted p-values.

    Without `cov` it takes Šidák's rule, which is exact for independent tests and safe for others.
    With one side, each test is one end of an interval of level α′.
    """
    count, order = len(pvalues), np.argsort(pvalues, kind="stable")
    least = pvalues[order]
    rivals = np.arange(count, 0, -1) if step_down else np.full(count, count)
    if cov is None:
        with np.errstate(divide="ignore"):
            level, adjusted = (
                -np.expm1(np.log1p(-alpha) / count),
                -np.expm1(rivals * np.log1p(-least)),
            )
    else:
        sizes, exceeding, largest = -scipy.special.ndtri(least / 2), np.zeros(count), []
        for draws in _draws(cov[np.ix_(order, order)], sides):
            rest = np.maximum.accumulate(draws[:, ::-1], axis=1)[:, ::-1]
            exceeding += ((rest if step_down else rest[:, :1]) >= sizes).sum(axis=0)
            largest.append(rest[:, 0].copy())
        level = 2 * scipy.special.ndtr(-np.quantile(np.concatenate(largest), 1 - alpha))
        # Bonferroni's bounds hold exactly, also in the tail that the draws do not reach.
        level = np.clip(level, 2 / sides * alpha / count, 2 / sides * alpha)
        adjusted = np.clip((exceeding + 1) / (_DRAWS[sides] + 1), least, rivals * least)
    return float(level), np.maximum.accumulate(adjusted)[np.argsort(order)]


def _draws(cov: np.ndarray, sides: int) -> Iterator[np.ndarray]:
    """Seeded normals with the correlation of `cov`; for two sides, their sizes."""
    scale, rng = np.sqrt(np.diagonal(cov)), np.random.default_rng(0)
    scale = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(cov / scale / scale[:, None])
    # The symmetric root does not depend on which eigenvectors LAPACK happens to return.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    for _ in range(_DRAWS[sides] // _AT_ONCE):
        draws = rng.standard_normal((_AT_ONCE, len(root))) @ root
        yield np.abs(draws) if sides == 2 else draws

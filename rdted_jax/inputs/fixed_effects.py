"""Preparing fixed effects: the factor with most levels is absorbed, and others get indicators."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.inputs.clusters import each_way
from rdted_jax.inputs.covariates import Covariate


class Absorbed(NamedTuple):
    """The shape of a fit's fixed effects."""

    groups: int = 0  # levels of the absorbed factor; 0 without fixed effects
    indicators: int = 0  # columns for the other factors, which lead the covariates
    nested: tuple[bool, ...] = ()  # for each way, whether every group lies within one cluster
    levels: tuple[int, ...] = ()  # of each of the other factors


def absorb(
    factors: dict[str, np.ndarray], cluster: np.ndarray | None
) -> tuple[np.ndarray | None, dict[str, Covariate], Absorbed]:
    """Return the absorbed factor's codes, the other factors, and their shape."""
    if not factors:
        return None, {}, Absorbed()
    dense = {name: pd.factorize(codes)[0].astype(np.int32) for name, codes in factors.items()}
    group = dense.pop(max(dense, key=lambda name: dense[name].max()))
    others: dict[str, Any] = {
        f"The fixed effect {name}": pd.Categorical(codes)
        for name, codes in dense.items()
        if codes.any()
    }
    groups = int(group.max()) + 1
    indicators = sum(int(codes.max()) for codes in dense.values())

    def nested(way: np.ndarray) -> bool:
        home = np.empty(groups, way.dtype)
        home[group] = way
        return bool((home[group] == way).all())

    nesting = tuple(map(nested, each_way(cluster)))
    levels = tuple(len(factor.categories) for factor in others.values())
    return group, others, Absorbed(groups, indicators, nesting, levels)

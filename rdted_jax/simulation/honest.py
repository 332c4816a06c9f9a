"""How a study runs the honest method: one stage fits each replication and scores the fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from rdted_jax.core.arrays import Array
from rdted_jax.core.inference.wald import region_area, standardize, wald
from rdted_jax.core.sample.device_sort import lay_out
from rdted_jax.core.sample.rows import Data
from rdted_jax.core.smoothness.estimator import HonestEstimate, run_honest
from rdted_jax.core.smoothness.sets import honest_band, honest_pvalue, with_sets
from rdted_jax.core.traced_params import HonestParams
from rdted_jax.options import StaticConfig
from rdted_jax.simulation.metrics import HONEST
from rdted_jax.simulation.prepared import PreparedFit, with_coded_factors
from rdted_jax.simulation.scoring import (
    BY_WINDOW,
    Scores,
    each_variant,
    gather_scores,
    score_curve,
    score_interval,
)
from rdted_jax.simulation.truth import GRID, Truth


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedHonest(PreparedFit):
    """`HonestMethod`, ready to run. Each of its variants is a `HonestParams`."""

    def run_stages(
        self, run: Callable[..., Any], data: Data, config: StaticConfig, ascending: bool
    ) -> Scores:
        """Fit and score a chunk in one program."""
        return run(score, data, config=config, levels=self.levels, ascending=ascending)


def score(
    variants: HonestParams,
    truth: Truth,
    data: Data,
    *,
    config: StaticConfig,
    levels: tuple[int, ...],
    ascending: bool,
) -> Scores:
    """Fit each replication, and return scores with the axes (replication, variant, measure)."""

    def score_for(params: HonestParams, data: Data) -> Scores:
        if ascending:
            data = lay_out(data, params.cutoff, params.direction, ascending=True)
        fit = run_honest(with_coded_factors(data, config, levels), params, config)
        region = _score_region(fit, truth, params.alpha)
        bands = {}
        if not config.fuzzy:
            bands = jax.vmap(partial(_score_band, fit, alpha=params.alpha), (BY_WINDOW,))(truth)
        return gather_scores((HONEST,), region, bands, jnp.full((1, len(truth.delta)), fit.status))

    return each_variant(score_for, variants, common=(data,))


def _score_region(fit: HonestEstimate, truth: Truth, alpha: Array) -> dict[str, Array]:
    """Return the metrics that need no window. A fuzzy design's sets have no size here."""
    error = fit.estimate - truth.line
    fit = with_sets(fit, alpha)
    se_effect, se_ted, _ = standardize(fit.cov)
    scores = {"bias_effect": error[0], "bias_ted": error[1]}
    scores |= {"se_effect": se_effect, "se_ted": se_ted, "h": fit.h.mean(), "bound": fit.bound}
    if fit.dof is not None:
        scores["dof"] = fit.dof
    critical = fit.region_critical_value
    if fit.lower is None or fit.upper is None or critical is None:
        # Test two hypotheses: the truth, for coverage, and zero, for rejection.
        effect, ted = jnp.stack([truth.line, 0 * truth.line], axis=1)
        accepts_effect = honest_pvalue(fit, effect) >= alpha
        accepts_both = honest_pvalue(fit, effect, ted) >= alpha
        return scores | {
            "region_coverage": accepts_both[0],
            "effect_coverage": accepts_effect[0],
            "reject_effect": ~accepts_effect[1],
            "reject_joint": ~accepts_both[1],
        }
    for j, term in enumerate(("effect", "ted")):
        scores |= score_interval(term, fit.lower[j], fit.upper[j], truth.line[j])
    return scores | {
        "region_coverage": wald(error, fit.cov) <= critical,
        "region_area": region_area(fit.cov, critical),
        "reject_joint": wald(fit.estimate, fit.cov) > critical,
    }


def _score_band(fit: HonestEstimate, truth: Truth, alpha: Array) -> dict[str, Array]:
    """Return the metrics of the fitted effect and its band, for a `truth` on one window."""
    x = truth.delta * GRID
    lower, upper, _ = honest_band(fit, x, -truth.delta, truth.delta, alpha)
    miss = (lower + upper) / 2 - (truth.line[0] + truth.line[1] * x + truth.remainder)
    return score_curve(miss, (upper - lower) / 2, truth.delta)

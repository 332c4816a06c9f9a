"""One replication on the device: select, fit and score."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rdted_jax.core.bandwidth.selectors import Aim
from rdted_jax.core.fitting.estimator import estimate_at
from rdted_jax.core.knobs import HonestKnobs, Knobs
from rdted_jax.core.pipeline import prepare_given, prepare_selection
from rdted_jax.core.sample.device_sort import lay_out
from rdted_jax.core.sample.rows import Data
from rdted_jax.core.smoothness.estimator import run_honest
from rdted_jax.options import Spec
from rdted_jax.simulation.honest_scoring import score_honest_band, score_honest_region
from rdted_jax.simulation.scoring import Truth, score_band, score_region

GIVEN = "given"  # the selector's name when h is given
HONEST = "honest"  # and that of the honest method, which has its own rule


class Cell(NamedTuple):
    """A row of the table. `window` indexes δ, and is None for a metric that has none."""

    bwselect: str
    metric: str
    window: int | None


@jax.tree_util.register_dataclass
@dataclass
class Scores:
    """A value per cell on the last axis; NaN where the fit failed."""

    values: Any
    cells: tuple[Cell, ...] = field(metadata={"static": True})


class Targets(NamedTuple):
    """The traced settings of a study."""

    knobs: Any  # packed `Knobs`
    truth: Truth
    alpha: Any
    curvature: Any
    honest: HonestKnobs | None = None


def score_replication(
    targets: Targets, data: Data, selectors: tuple[str, ...], spec: Spec, ascending: bool
) -> Scores:
    """Fit one replication at every selector's bandwidths, and score the fits on every window.

    `data` is in the layout, unless its x is promised to be `ascending`.
    """
    knobs, truth = Knobs.unpack(targets.knobs), targets.truth
    if ascending:
        data = lay_out(data, knobs.cutoff, knobs.direction, ascending=True)
    if targets.honest is not None:
        return _score_honest(data, targets.honest, truth, spec)
    windows = len(truth.delta)
    if selectors == (GIVEN,):
        table, status = prepare_given(data, knobs, spec)
        groups = [jax.tree.map(lambda value: value[None], (knobs.h, knobs.b, status))]
    else:
        table, selection = prepare_selection(data, knobs, Aim(selectors), spec)
        # Only `both` depends on the window, and so has a fit for each.
        spans = truth.delta[:, None] * np.array([-1.0, 1.0])
        groups = [
            tuple(
                jax.vmap(partial(selection.bandwidths, name))(
                    spans if name == "both" else spans[:1]
                )
            )
            for name in selectors
        ]
    h, b, status = map(jnp.concatenate, zip(*groups, strict=True))
    b = jnp.where(jnp.isnan(knobs.b), b, knobs.b)

    def estimate(h: Array, b: Array, status: Array) -> Any:
        return estimate_at(table, knobs.at(h, b), status, spec)

    fits = jax.vmap(estimate)(h, b, status)
    sizes = np.array([len(group[0]) for group in groups])
    first = np.cumsum(sizes) - sizes
    fit_of = first[:, None] + (sizes[:, None] > 1) * np.arange(windows)  # (selector, window)

    def blank(fit: Any, scores: dict[str, Array]) -> dict[str, Array]:
        return {name: jnp.where(fit.status == 0, 1.0 * v, jnp.nan) for name, v in scores.items()}

    def region(fit: Any) -> dict[str, Array]:
        return blank(fit, score_region(fit, truth, targets.alpha, fit.dof))

    def band(fit: Any, delta: Array, bend: Array) -> dict[str, Array]:
        one = Truth(truth.line, delta, bend)
        return blank(fit, score_band(fit, one, targets.alpha, fit.dof, targets.curvature))

    regions = jax.vmap(region)(fits)
    by_window = jax.tree.map(lambda value: value[fit_of], fits)
    bands = jax.vmap(jax.vmap(band), (0, None, None))(by_window, truth.delta, truth.bend)

    values, cells = [], []
    # A selector's metrics without a window come from its fit on the narrowest.
    for metric, value in regions.items():
        values.append(value[first])
        cells += [Cell(name, metric, None) for name in selectors]
    for metric, value in bands.items():
        values.append(value.ravel())
        cells += [Cell(name, metric, j) for name in selectors for j in range(windows)]
    if "both" in selectors:
        values.append(regions["h"][fit_of[selectors.index("both")]])
        cells += [Cell("both", "h", j) for j in range(windows)]
    return Scores(jnp.concatenate(values), tuple(cells))


def _score_honest(data: Data, knobs: HonestKnobs, truth: Truth, spec: Spec) -> Scores:
    fit = run_honest(data, knobs, spec)
    region, bands = score_honest_region(fit, truth, knobs.alpha), {}
    if not spec.fuzzy:
        score = partial(score_honest_band, fit, alpha=knobs.alpha)
        bands = jax.vmap(score, (Truth(None, 0, 0),))(truth)
    cells = [Cell(HONEST, metric, None) for metric in region]
    cells += [Cell(HONEST, metric, j) for metric in bands for j in range(len(truth.delta))]
    values = jnp.hstack([1.0 * value for value in (*region.values(), *bands.values())])
    return Scores(jnp.where(fit.status == 0, values, jnp.nan), tuple(cells))

"""A chunk of replications on one device: select, fit and score, for each variant of a method.

A step is the static part of a program, and its variants are what is traced.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rdted_jax.core.arrays import Array, ops
from rdted_jax.core.bandwidth.cascade import table_order
from rdted_jax.core.bandwidth.pilot import Pilot, find_pilot
from rdted_jax.core.bandwidth.selectors import Aim, Selection
from rdted_jax.core.fitting.estimands import ESTIMANDS
from rdted_jax.core.fitting.estimator import Estimate, estimate_at, positive_definite
from rdted_jax.core.knobs import HonestKnobs, Knobs
from rdted_jax.core.sample.device_sort import lay_out
from rdted_jax.core.sample.kernels import Form
from rdted_jax.core.sample.power_sums import PowerSums, tabulate
from rdted_jax.core.sample.rows import Data, check_sample
from rdted_jax.core.smoothness.estimator import run_honest
from rdted_jax.options import Spec
from rdted_jax.simulation.honest_scoring import score_honest_band, score_honest_region
from rdted_jax.simulation.metrics import EFFECT_ALONE, STATUS, Measure
from rdted_jax.simulation.scoring import Line, score_band, score_ratio, score_region
from rdted_jax.simulation.truth import Truth

# What stands for the selector where h is given, in the honest method, and in a user's.
GIVEN, HONEST, OWN = "given", "honest", ""
NOT_FINITE, NOT_POSITIVE = 1, 2  # the statuses of a user's estimator


@jax.tree_util.register_dataclass
@dataclass
class Scores:
    """A value per measure on the last axis; NaN where the fit failed."""

    values: Any
    measures: tuple[Measure, ...] = field(metadata={"static": True})


class Variant(NamedTuple):
    """The traced settings of a local polynomial method. None leaves the step's own."""

    knobs: Any  # packed `Knobs`
    alpha: Any
    curvature: Any
    h_scale: Any
    corrected: Any = None  # False scores the conventional estimate
    form: Form | None = None


@dataclass(frozen=True)
class LocalStep:
    """The paper's method and the conventional one. Their variants share each dataset's table."""

    spec: Spec
    selectors: tuple[str, ...]
    ascending: bool = False  # whether the data come with increasing x, and not in the layout

    def __call__(self, variants: Variant, truth: Truth, data: Data) -> Scores:
        """Return scores with the axes (replication, variant, measure)."""
        tables = jax.vmap(partial(self._tabulate, variants.knobs))(data)
        return _each_variant(self._score, variants, truth, tables)

    def _tabulate(self, packed: Array, data: Data) -> tuple[PowerSums, Pilot | None, Array]:
        knobs, spec = Knobs.unpack(packed.T), self.spec
        cutoff, direction = knobs.cutoff[0], knobs.direction[0]
        if self.ascending:
            data = lay_out(data, cutoff, direction, ascending=True)
        sample, status = check_sample(data, cutoff, direction, spec)
        if self.selectors == (GIVEN,):
            return tabulate(sample, spec, spec.q, jnp.maximum(knobs.h, knobs.b).max()), None, status
        table = tabulate(sample, spec, table_order(spec))
        return table, find_pilot(sample, table, spec), status

    def _score(self, variant: Variant, truth: Truth, prepared: tuple) -> Scores:
        table, pilot, status = prepared
        table, windows = table._replace(traced_form=variant.form), len(truth.delta)
        knobs = Knobs.unpack(variant.knobs)._replace(corrected=variant.corrected)
        if pilot is None:
            groups = [jax.tree.map(lambda value: value[None], (knobs.h, knobs.b, status))]
        else:
            aim = Aim(self.selectors, ESTIMANDS[self.spec.estimand].derivative)
            selection = Selection(pilot, table, status, aim, self.spec)
            # Only `both` depends on the window, and so has a fit for each.
            spans = truth.delta[:, None] * np.array([-1.0, 1.0])
            groups = [
                _mapped(partial(selection.bandwidths, name), spans if name == "both" else spans[:1])
                for name in self.selectors
            ]
        h, b, status = map(jnp.concatenate, zip(*groups, strict=True))
        b = jnp.where(jnp.isnan(knobs.b), b, knobs.b)

        def estimate(h: Array, b: Array, status: Array) -> Estimate:
            return estimate_at(table, knobs.at(h * variant.h_scale, b), status, self.spec)

        fits = _mapped(estimate, h, b, status)
        lines = _line(fits, variant.corrected)
        sizes = np.array([len(group[0]) for group in groups])
        first = np.cumsum(sizes) - sizes
        fit_of = first[:, None] + (sizes[:, None] > 1) * np.arange(windows)  # (selector, window)

        # A selector's metrics without a window come from its fit on the narrowest.
        is_line = fits.estimate.shape[-1] == 2  # and not one effect alone
        score = score_region if is_line else score_ratio
        region = partial(score, truth=truth, alpha=variant.alpha)
        regions = _mapped(region, jax.tree.map(itemgetter(first), lines))
        regions |= {"h": fits.h.mean(axis=1)[first], "b": fits.b.mean(axis=1)[first]}
        if not is_line:
            return _gathered(self.selectors, regions, {}, fits.status[fit_of])

        def band(line: Line, delta: Array, bend: Array) -> dict[str, Array]:
            return score_band(
                line, Truth(truth.line, delta, bend), variant.alpha, variant.curvature
            )

        by_window = jax.tree.map(itemgetter(fit_of), lines)
        bands = _mapped(lambda own: _mapped(band, own, truth.delta, truth.bend), by_window)
        if "both" in self.selectors:
            bands["h"] = fits.h.mean(axis=1)[fit_of]
        return _gathered(self.selectors, regions, bands, fits.status[fit_of])


@dataclass(frozen=True)
class HonestStep:
    """The honest method."""

    spec: Spec
    ascending: bool = False

    def __call__(self, variants: HonestKnobs, truth: Truth, data: Data) -> Scores:
        """Return scores with the axes (replication, variant, measure)."""
        return _each_variant(self._score, variants, truth, data)

    def _score(self, knobs: HonestKnobs, truth: Truth, data: Data) -> Scores:
        if self.ascending:
            data = lay_out(data, knobs.cutoff, knobs.direction, ascending=True)
        fit = run_honest(data, knobs, self.spec)
        region, bands = score_honest_region(fit, truth, knobs.alpha), {}
        if not self.spec.fuzzy:
            band = partial(score_honest_band, fit, alpha=knobs.alpha)
            bands = jax.vmap(band, (_BY_WINDOW,))(truth)
        return _gathered((HONEST,), region, bands, jnp.full((1, len(truth.delta)), fit.status))


@dataclass(frozen=True)
class EstimatorStep:
    """Scoring what a user's estimator returned. Its variants are (α, curvature)."""

    def __call__(self, variants: tuple, truth: Truth, found: tuple[Line, Array]) -> Scores:
        """Return scores with the axes (replication, variant, measure)."""
        return _each_variant(self._score, variants, truth, found)

    def _score(self, variant: tuple, truth: Truth, found: tuple[Line, Array]) -> Scores:
        (alpha, curvature), (line, has_ted) = variant, found
        finite = jnp.isfinite(line.estimate).all() & jnp.isfinite(line.cov).all()
        usable = positive_definite((line.cov + line.cov.T) / 2).all()
        status = jnp.where(finite, jnp.where(usable, 0, NOT_POSITIVE), NOT_FINITE)
        band = partial(score_band, line, alpha=alpha, curvature=curvature)
        parts = score_region(line, truth, alpha), jax.vmap(band, (_BY_WINDOW,))(truth)
        scores = _gathered((OWN,), *parts, jnp.full((1, len(truth.delta)), status))
        alone = np.array([one.metric in (STATUS, *EFFECT_ALONE) for one in scores.measures])
        return Scores(jnp.where(has_ted | alone, scores.values, jnp.nan), scores.measures)


_BY_WINDOW = Truth(None, 0, 0)


def _each_variant(score: Callable[..., Scores], variants: Any, truth: Truth, items: Any) -> Scores:
    """A loop, so that one compiled body serves any number of variants in one variant's memory."""

    def one(variant: Any) -> Scores:
        return jax.vmap(partial(score, variant, truth))(items)

    scores = _mapped(one, variants, serially=True)
    return Scores(scores.values.swapaxes(0, 1), scores.measures)


def _mapped(function: Callable[..., Any], *items: Any, serially: bool = False) -> Any:
    """Map along a leading axis. For one item, a plain call traces in far less time."""
    if len(jax.tree.leaves(items)[0]) > 1:
        return (ops.map_serially if serially else ops.vmap)(function, *items)
    return jax.tree.map(lambda value: value[None], function(*jax.tree.map(itemgetter(0), items)))


def _line(fit: Estimate, corrected: Array | None) -> Line:
    def scored(record: Any) -> tuple[Array, Array]:
        robust, plain = (record.estimate_bc, record.cov), (record.estimate, record.cov_conventional)
        if corrected is None:
            return robust
        return jax.tree.map(partial(jnp.where, corrected), robust, plain)

    return Line(*scored(fit), fit.dof, None if fit.jumps is None else scored(fit.jumps))


def _gathered(
    selectors: tuple[str, ...], regions: dict[str, Array], bands: dict[str, Array], status: Array
) -> Scores:
    """Join metrics by selector and by (selector, window), which is also the shape of `status`."""
    windows, failed = range(status.shape[1]), status != 0
    measures = [Measure(name, metric, None) for metric in regions for name in selectors]
    measures += [
        Measure(name, metric, j) for metric in bands for name in selectors for j in windows
    ]
    measures += [Measure(name, STATUS, None) for name in selectors]
    values = jnp.hstack([1.0 * jnp.ravel(value) for value in (*regions.values(), *bands.values())])
    blank = jnp.hstack([jnp.tile(failed[:, 0], len(regions)), jnp.tile(failed.ravel(), len(bands))])
    values = jnp.hstack([jnp.where(blank, jnp.nan, values), 1.0 * status.max(axis=1)])
    return Scores(values, tuple(measures))

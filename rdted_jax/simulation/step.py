"""A chunk of replications on one device: select, fit and score, for each variant of a method.

A step is the static part of a program, and its variants are what is traced.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from rdted_jax.core.arguments import cluster_codes
from rdted_jax.core.arrays import Array, ops
from rdted_jax.core.arrays.on_jax import MAX_STACKED
from rdted_jax.core.bandwidth.selectors import Aim
from rdted_jax.core.fitting.estimands import ESTIMANDS
from rdted_jax.core.fitting.estimator import Estimate, estimate_at, positive_definite
from rdted_jax.core.pipeline import Selecting, table_for_fits, tables_for_selection
from rdted_jax.core.sample.device_sort import lay_out
from rdted_jax.core.sample.kernels import Form
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.rows import Data, check_sample
from rdted_jax.core.smoothness.estimator import run_honest
from rdted_jax.core.status import first_failure
from rdted_jax.core.traced_params import HonestParams, TracedParams
from rdted_jax.options import StaticConfig
from rdted_jax.simulation.honest_scoring import score_honest_band, score_honest_region
from rdted_jax.simulation.metrics import EXTRA, STATUS, Measure
from rdted_jax.simulation.returns import PARTS, Found
from rdted_jax.simulation.scoring import (
    Level,
    Line,
    score_band,
    score_interval,
    score_ratio,
    score_region,
)
from rdted_jax.simulation.truth import Truth

# What stands for the selector where h is given, in the honest method, and in a user's.
GIVEN, HONEST, OWN = "given", "honest", ""
NOT_FINITE, NOT_POSITIVE, REVERSED = 1, 2, 3  # the statuses of a user's estimator


@jax.tree_util.register_dataclass
@dataclass
class Scores:
    """A value per measure on the last axis; NaN where the fit failed."""

    values: Any
    measures: tuple[Measure, ...] = field(metadata={"static": True})


class Variant(NamedTuple):
    """The traced settings of a local polynomial method. None leaves the step's own."""

    params: Any  # packed `TracedParams`
    level: Level
    curvature: Any
    h_scale: Any
    corrected: Any = None  # False scores the conventional estimate
    form: Form | None = None


Result = TypeVar("Result")
_Tables: TypeAlias = tuple[PowerSums, Selecting | None, Array]


class _Fits(NamedTuple):
    lines: Line
    h: Array
    b: Array
    status: Array


@dataclass(frozen=True)
class LocalStep:
    """The paper's method and the conventional one. Their variants share each dataset's table."""

    config: StaticConfig
    selectors: tuple[str, ...]
    ascending: bool = False  # whether the data come with increasing x, and not in the layout
    levels: tuple[int, ...] = ()  # of each factor that becomes indicators

    # The methods to run in turn, which compile side by side. Each reads so many latest results.
    stages: ClassVar = {"tabulate": 1, "select": 1, "fit": 2, "score": 1}

    def tabulate(self, variants: Variant, _: Truth, data: Data) -> _Tables:
        """Pass over each replication's rows."""
        return jax.vmap(partial(self._tabulate, variants.params))(data)

    def select(self, variants: Variant, truth: Truth, tables: _Tables) -> list[tuple]:
        """Return each selector's (h, b, status), with the axes (replication, variant, fit)."""
        return _each_variant(self._select, variants, truth, (tables,))

    def fit(self, variants: Variant, truth: Truth, tables: _Tables, chosen: list) -> _Fits:
        """Estimate at each of those."""
        return _each_variant(self._fit, variants, truth, (tables,), chosen)

    def score(self, variants: Variant, truth: Truth, fits: _Fits) -> Scores:
        """Return scores with the axes (replication, variant, measure)."""
        return _each_variant(self._score, variants, truth, (), fits)

    def _tabulate(self, packed: Array, data: Data) -> _Tables:
        params, config = TracedParams.unpack(packed.T), self.config
        cutoff, direction = params.cutoff[0], params.direction[0]
        if self.ascending:
            data = lay_out(data, cutoff, direction, ascending=True)
        sample, status = check_sample(_coded(data, config, self.levels), cutoff, direction, config)
        if self.selectors == (GIVEN,):
            return (
                table_for_fits(sample, config, jnp.maximum(params.h, params.b).max()),
                None,
                status,
            )
        return *tables_for_selection(sample, config), status

    def _select(self, variant: Variant, truth: Truth, tables: _Tables) -> list[tuple]:
        table, selecting, status = tables
        if selecting is None:
            params = TracedParams.unpack(variant.params)
            return [jax.tree.map(lambda value: value[None], (params.h, params.b, status))]
        aim = Aim(self.selectors, ESTIMANDS[self.config.estimand].derivative)
        table = table._replace(traced_form=variant.form)
        selection = selecting.selection(table, status, aim, self.config)
        # Only `both` depends on the window, and so has a fit for each.
        spans = truth.delta[:, None] * np.array([-1.0, 1.0])
        return [
            _mapped(partial(selection.bandwidths, name), spans if name == "both" else spans[:1])
            for name in self.selectors
        ]

    def _fit(self, variant: Variant, _: Truth, tables: _Tables, groups: list[tuple]) -> _Fits:
        table = tables[0]._replace(traced_form=variant.form)
        params = TracedParams.unpack(variant.params)._replace(corrected=variant.corrected)
        h, b, status = map(jnp.concatenate, zip(*groups, strict=True))
        b = jnp.where(jnp.isnan(params.b), b, params.b)

        def estimate(h: Array, b: Array, status: Array) -> Estimate:
            return estimate_at(table, params.at(h * variant.h_scale, b), status, self.config)

        fits = _mapped(estimate, h, b, status)
        return _Fits(_line(fits, variant.corrected), fits.h, fits.b, fits.status)

    def _score(self, variant: Variant, truth: Truth, fits: _Fits) -> Scores:
        lines, status = fits.lines, fits.status
        # Unlike `mean`, this fuses with the scores.
        h, b = ((sides[:, 0] + sides[:, 1]) / 2 for sides in (fits.h, fits.b))
        windows = len(truth.delta)
        sizes = np.array([windows if name == "both" else 1 for name in self.selectors])
        first = np.cumsum(sizes) - sizes
        fit_of = first[:, None] + (sizes[:, None] > 1) * np.arange(windows)  # (selector, window)

        # A selector's metrics without a window come from its fit on the narrowest.
        is_line = lines.estimate.shape[-1] == 2  # and not one effect alone
        score = score_region if is_line else score_ratio
        region = partial(score, truth=truth, level=variant.level)
        regions = _mapped(region, jax.tree.map(itemgetter(first), lines))
        regions |= {"h": h[first], "b": b[first]}
        if not is_line:
            return _gathered(self.selectors, regions, {}, status[fit_of])

        def band(line: Line, delta: Array, bend: Array) -> dict[str, Array]:
            return score_band(
                line, Truth(truth.line, delta, bend), variant.level, variant.curvature
            )

        by_window = jax.tree.map(itemgetter(fit_of), lines)
        bands = _mapped(lambda own: _mapped(band, own, truth.delta, truth.bend), by_window)
        if "both" in self.selectors:
            bands["h"] = h[fit_of]
        return _gathered(self.selectors, regions, bands, status[fit_of])


@dataclass(frozen=True)
class HonestStep:
    """The honest method."""

    config: StaticConfig
    ascending: bool = False
    levels: tuple[int, ...] = ()
    stages: ClassVar = {"score": 1}

    def score(self, variants: HonestParams, truth: Truth, data: Data) -> Scores:
        """Return scores with the axes (replication, variant, measure)."""
        return _each_variant(self._score, variants, truth, (data,))

    def _score(self, params: HonestParams, truth: Truth, data: Data) -> Scores:
        if self.ascending:
            data = lay_out(data, params.cutoff, params.direction, ascending=True)
        fit = run_honest(_coded(data, self.config, self.levels), params, self.config)
        region, bands = score_honest_region(fit, truth, params.alpha), {}
        if not self.config.fuzzy:
            band = partial(score_honest_band, fit, alpha=params.alpha)
            bands = jax.vmap(band, (_BY_WINDOW,))(truth)
        return _gathered((HONEST,), region, bands, jnp.full((1, len(truth.delta)), fit.status))


@dataclass(frozen=True)
class EstimatorStep:
    """Scoring what a user's estimator returned. Its variants are (level, curvature)."""

    stages: ClassVar = {"score": 1}

    def score(self, variants: tuple, truth: Truth, found: Found) -> Scores:
        """Return scores with the axes (replication, variant, measure)."""
        return _each_variant(self._score, variants, truth, (found,))

    def _score(self, variant: tuple, truth: Truth, found: Found) -> Scores:
        (level, curvature), line = variant, Line(found.estimate, found.cov)
        gave, (lower, upper) = dict(zip(PARTS, found.gave, strict=True)), found.ends
        finite = jnp.isfinite(line.estimate).all() & jnp.isfinite(line.cov).all()
        usable = positive_definite((line.cov + line.cov.T) / 2).all()
        status = first_failure(
            jnp.where(finite & ~jnp.isnan(found.ends).any(), 0, NOT_FINITE),
            jnp.where(usable, 0, NOT_POSITIVE),
            jnp.where(jnp.all(lower <= upper), 0, REVERSED),
        )
        band = partial(score_band, line, level=level, curvature=curvature)
        bands, region = jax.vmap(band, (_BY_WINDOW,))(truth), score_region(line, truth, level)
        needs = dict.fromkeys([*region, *bands], gave["cov"])
        needs |= dict.fromkeys(("mise", "mse_left", "mse_right"), gave["ted"])
        for j, term in enumerate(("effect", "ted")):
            own, error = gave[f"{term}_ends"], gave[f"{term}_error"]
            needs |= {f"bias_{term}": gave[term], f"se_{term}": error}
            for name, value in score_interval(term, lower[j], upper[j], truth.line[j]).items():
                region[name], needs[name] = jnp.where(own, value, region[name]), own | error
        for name, value in found.extras.items():
            name = name if name in ("h", "b") else EXTRA + name
            region[name], needs[name] = value, jnp.array(True)
        scores = _gathered((OWN,), region, bands, jnp.full((1, len(truth.delta)), status))
        kept = jnp.stack([needs.get(one.metric, jnp.array(True)) for one in scores.measures])
        return Scores(jnp.where(kept, scores.values, jnp.nan), scores.measures)


_BY_WINDOW = Truth(None, 0, 0)


def _coded(data: Data, config: StaticConfig, levels: tuple[int, ...]) -> Data:
    """Add the pairs of two ways of clustering, and turn further factors into indicators."""
    if len(config.clusters) > 1:
        data = data._replace(cluster=cluster_codes(data.cluster, config.clusters[:2])[0])
    if not levels:
        return data
    further = data.group[:, 1:]
    known = jnp.all((further >= 0) & (further < np.array(levels)), axis=1)
    columns = [own[:, None] == np.arange(1, k) for own, k in zip(further.T, levels, strict=True)]
    columns += [] if data.covariates is None else [data.covariates]
    covariates = jnp.column_stack(columns).astype(data.x.dtype)
    return data._replace(group=jnp.where(known, data.group[:, 0], -1), covariates=covariates)


def _each_variant(
    function: Callable[..., Result], variants: Any, truth: Truth, items: tuple, *own: Any
) -> Result:
    """A loop, so that one compiled body serves any number of variants in one variant's memory.

    `items` are by replication. `own` and the result have the axes (replication, variant).
    """

    def one(variant: Any, *own: Any) -> Result:
        return jax.vmap(partial(function, variant, truth))(*items, *own)

    return _swapped(_mapped(one, variants, *_swapped(own), serially=True))


def _swapped(tree: Any) -> Any:
    return jax.tree.map(lambda value: value.swapaxes(0, 1), tree)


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
    values = [jnp.where(failed[:, 0], jnp.nan, jnp.ravel(value)) for value in regions.values()]
    values += [jnp.where(failed.ravel(), jnp.nan, jnp.ravel(value)) for value in bands.values()]
    values += [1.0 * status.max(axis=1)]
    # Each group is one kernel, where one wide stack would take a kernel for each metric.
    groups = (values[j : j + MAX_STACKED] for j in range(0, len(values), MAX_STACKED))
    return Scores(jnp.hstack([ops.stored(jnp.hstack(one)) for one in groups]), tuple(measures))

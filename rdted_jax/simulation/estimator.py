"""A user's own estimator as a method of a study, written in JAX or in any Python."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from inspect import Parameter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from rdted_jax import defaults
from rdted_jax.core.fitting.estimator import positive_definite
from rdted_jax.core.sample.rows import Data
from rdted_jax.core.status import first_failure
from rdted_jax.engine.hardware import finished_on_cpu
from rdted_jax.engine.program import package_settings
from rdted_jax.engine.snapshot import RUN, as_pytree, snapshot
from rdted_jax.errors import InputError
from rdted_jax.signatures import constructed
from rdted_jax.simulation import devices
from rdted_jax.simulation.chunks import Chunk
from rdted_jax.simulation.drawing import Sampler, key_of, key_shape, without
from rdted_jax.simulation.metrics import EXTRA, NO_SELECTOR
from rdted_jax.simulation.parameters import Values, keywords_of
from rdted_jax.simulation.prepared import Method, PreparedMethod, ignored_columns, stacked
from rdted_jax.simulation.processes import from_process, of_all_processes
from rdted_jax.simulation.returns import FAILED, PARTS, EstimatorResult, Malformed, read_return
from rdted_jax.simulation.scoring import (
    BY_WINDOW,
    Level,
    LineEstimate,
    Scores,
    each_variant,
    gather_scores,
    score_band,
    score_interval,
    score_region,
)
from rdted_jax.simulation.truth import Truth
from rdted_jax.single_values import check_alpha, check_curvature

_NOT_FINITE, _NOT_POSITIVE, _REVERSED = 1, 2, 3  # the statuses of a replication that failed
_CAUSES = {
    _NOT_FINITE: "The estimator returned NaN, or an infinite value.",
    _NOT_POSITIVE: "The estimator's variance is not positive, or its covariance is singular.",
    _REVERSED: "The estimator's lower end is above its upper.",
}
_RANDOM_KEYWORDS = ("key", "rng")
# The estimator's part of a replication's randomness, far from any that a design splits off.
_ESTIMATOR_STREAM = 2**32 - 1


@constructed
@dataclass(frozen=True)
class Estimator(Method):
    """An estimator of your own, which `simulate` scores beside ours on the same draws.

    An error or a covariance gives intervals, a region and a band by the normal distribution.
    Metrics that need what it does not return are left out. A replication in which it raises or
    returns NaN fails, and is counted.

    Attributes:
        function: Takes one dataset, with the attributes y, x, treatment, covariates, weights,
            cluster and group (None where the design has none). x is measured from the cutoff. A
            keyword `key` gets a JAX key or, on the host, `rng` a NumPy generator. Other keywords
            can run over the study's `grid`. It returns a dict with `estimate`; `std_error`, `cov`,
            or `lower` and `upper`; and any extras, such as `h`. Each is for the effect, or a pair
            (effect, TED). Or it returns an estimate and its *variance*, or the effect alone.
        host: Whether it is any Python function of NumPy arrays. Otherwise it is a JAX function,
            which is compiled and mapped over the replications.
        name: The label in tables, where `methods` gives it none.

    Examples:
        >>> import rdted_jax as rd
        >>> def difference_in_means(data):
        ...     near, right = abs(data.x) < 0.5, data.x >= 0
        ...     return {"estimate": data.y[near & right].mean() - data.y[near & ~right].mean()}
        >>> naive = rd.Estimator(difference_in_means, host=True, name="means")
        >>> rd.simulate("dgp2", replications=20, method=naive).table("bias_effect").failed.item()
        0
    """

    function: Callable[[Data], Any]
    host: bool = False
    name: str = field(default="custom", kw_only=True)
    takes = frozenset({"alpha", "curvature", "ignore"})

    @property
    def tuned(self) -> frozenset[str]:  # type: ignore[override]
        """The keywords of its function, which a grid may run over."""
        return frozenset(keywords_of(self.function)) - set(_RANDOM_KEYWORDS)

    def prepare(
        self, options: Mapping[str, Any], sampler: Sampler
    ) -> tuple[Values, PreparedMethod]:
        """Check the options, and trace a JAX function as it is now."""
        values = {name: options[name] for name in sorted(self.tuned & options.keys() - self.takes)}
        if foreign := sorted(options.keys() - self.takes - values.keys()):
            raise InputError(
                f"An Estimator takes no {', '.join(foreign)}. Set that in its function."
            )
        alpha = check_alpha(options.get("alpha", defaults.ALPHA))
        curvature = check_curvature(options.get("curvature", 0.0))
        ignore = ignored_columns(options)
        description: Values = {"method": "estimator", "host": self.host, "p": None}
        description |= {"alpha": alpha, "curvature": curvature, "ignore": ignore}
        if values:
            description["keywords"] = values
        function, on_host = self._runnable(values, without(sampler.shapes, ignore))
        return description, PreparedEstimator(
            variants=[(Level.of(alpha), curvature)],
            selectors=(NO_SELECTOR,),
            ignore=ignore,
            sharing_key=(id(self), *map(repr, values.items())),
            on_host=on_host,
            user_function=self.function,
            function=function,
            cutoff=float(sampler.dgp.cutoff),
        )

    def _runnable(self, values: Mapping[str, Any], shapes: Data) -> tuple[Any, bool]:
        """Return the function with the grid's `values` bound, and whether it runs on the host."""
        random = self._random_keywords(values)
        function = partial(self.function, **values) if values else self.function
        if self.host:
            return partial(_call_on_host, function, random), True
        try:
            traceable = Partial(partial(_call_in_jax, random), as_pytree(function))
            return snapshot(traceable, shapes, key_shape())[0], False
        except Malformed:
            raise
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"The estimator cannot be traced by JAX ({str(error).splitlines()[0]}). If it "
                "is plain Python or NumPy, give it as Estimator(function, host=True)."
            ) from error
        except Exception as error:  # it would raise on every dataset of this shape
            return partial(_raise, error), True

    def _random_keywords(self, values: Mapping[str, Any]) -> tuple[str, ...]:
        """Return which of `key` and `rng` the function asks for. Other keywords need a value."""
        keywords = keywords_of(self.function)
        needed = [
            name
            for name, default in keywords.items()
            if default is Parameter.empty and name not in values
        ]
        random = tuple(
            name for name in _RANDOM_KEYWORDS if name in needed or keywords.get(name, 0) is None
        )
        if "rng" in needed and not self.host:
            raise InputError("A JAX estimator takes a key, and no rng. For that, set host=True.")
        if missing := [name for name in needed if name not in random]:
            raise InputError(f"The estimator needs {', '.join(missing)}. Give that in the grid.")
        return tuple(name for name in random if self.host or name == "key")


def _raise(error: Exception, *_: Any) -> None:
    raise error.with_traceback(None)


def _call_in_jax(
    random: tuple[str, ...], function: Partial, data: Data, key: Any
) -> EstimatorResult:
    keywords = {name: jax.random.fold_in(key, _ESTIMATOR_STREAM) for name in random}
    return read_return(function(data, **keywords), jnp)


def _call_on_host(
    function: Callable, random: tuple[str, ...], data: Data, seed: int, index: int
) -> Any:
    keywords: dict[str, Any] = {}
    if "rng" in random:
        stream = np.random.SeedSequence(seed, spawn_key=(index, _ESTIMATOR_STREAM))
        keywords["rng"] = np.random.default_rng(stream)
    if "key" in random:
        with package_settings():
            keywords["key"] = jax.random.fold_in(key_of(seed, index), _ESTIMATOR_STREAM)
    return function(data, **keywords)


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedEstimator(PreparedMethod):
    """An `Estimator`, ready to run. Each of its variants is a `Level` and a curvature."""

    function: Any  # of (data, seed, index) on the host, and otherwise traced code of (data, key)
    cutoff: float

    def score(self, chunk: Chunk, truth: Truth) -> Scores:
        """Apply the estimator to each replication, and have the devices score what it returns."""
        mesh = chunk.source.mesh
        if self.on_host:
            results, explain = self._estimate_on_host(chunk)
        else:
            data = without(chunk.columns(), self.ignore)
            seed = chunk.source.seed
            results = devices.estimate(self.function, self.cutoff, seed, chunk.start, data, mesh)
            explain = _cause
        run = devices.stage_runner(devices.SCORE, self.stacked_variants, truth, mesh)
        scores = run(score, results)
        return Scores(finished_on_cpu(scores.values), scores.measures, explain=explain)

    def fingerprint(self, data: Data, seed: int) -> np.ndarray:
        """Return the numbers that the estimator makes of one replication."""
        if not self.on_host:
            with package_settings():
                return _numbers_in(RUN(self.function, self._copy_of(data), key_of(seed, 0)))
        first, again = (_numbers_in(self._estimate_dataset(data, seed, 0)[0]) for _ in range(2))
        # An estimator with randomness of its own, such as a bootstrap, cannot be recognised.
        return np.where(first == again, first, 0)

    def _estimate_on_host(self, chunk: Chunk) -> tuple[EstimatorResult, Callable[[int, int], str]]:
        """Return a chunk's results on the devices, and a function that explains their failures."""
        size, mesh, seed = chunk.source.size, chunk.source.mesh, chunk.source.seed
        by_device: dict[int, list[EstimatorResult]] = {}
        messages: dict[int, str] = {}
        for position, part in chunk.parts().items():
            by_device[position] = results = [FAILED] * size
            for j in range(min(size, chunk.count - position * size)):
                data = Data._make(None if column is None else column[j] for column in part)
                row = position * size + j
                results[j], messages[row] = self._estimate_dataset(data, seed, chunk.start + row)
        # Every replication, on every process, needs the same extras.
        names = of_all_processes(
            name for results in by_device.values() for result in results for name in result.extras
        )
        blank = dict.fromkeys(names, np.nan)
        filled = {
            position: stacked([result._replace(extras=blank | result.extras) for result in results])
            for position, results in by_device.items()
        }

        def explain(replication: int, status: int) -> str:
            row = replication - chunk.start
            owner = mesh.devices.flat[row // size].process_index
            return from_process(messages.get(row, ""), owner) or _CAUSES[status]

        return devices.from_hosts(filled, mesh), explain

    def _estimate_dataset(self, data: Data, seed: int, index: int) -> tuple[EstimatorResult, str]:
        """Return the result for one replication, and the message of any error that it raised."""
        try:
            returned = self.function(self._copy_of(data), seed, index)
        except Exception as error:
            return FAILED, f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        # Copy the result, since the function may fill the same array each time.
        return jax.tree.map(np.array, read_return(returned, np)), ""

    def _copy_of(self, data: Data) -> Data:
        """Copy the data, since what one estimator does to them must not reach another."""
        return jax.tree.map(np.array, without(data._replace(x=data.x - self.cutoff), self.ignore))


def score(variants: tuple, truth: Truth, results: EstimatorResult) -> Scores:
    """Score an estimator's results, with NaN for each metric that needs what it did not return."""

    def score_for(variant: tuple, result: EstimatorResult) -> Scores:
        level, curvature = variant
        line = LineEstimate(result.estimate, result.cov)
        lower, upper = result.intervals
        finite = jnp.isfinite(line.estimate).all() & jnp.isfinite(line.cov).all()
        status = first_failure(
            jnp.where(finite & ~jnp.isnan(result.intervals).any(), 0, _NOT_FINITE),
            jnp.where(positive_definite((line.cov + line.cov.T) / 2).all(), 0, _NOT_POSITIVE),
            jnp.where(jnp.all(lower <= upper), 0, _REVERSED),
        )
        band = partial(score_band, line, level=level, curvature=curvature)
        bands = jax.vmap(band, (BY_WINDOW,))(truth)
        region = score_region(line, truth, level)

        has = dict(zip(PARTS, result.has_parts, strict=True))
        applies = dict.fromkeys([*region, *bands], has["cov"])
        applies |= dict.fromkeys(("mise", "mse_left", "mse_right"), has["ted"])
        for j, term in enumerate(("effect", "ted")):
            has_interval, has_error = has[f"{term}_interval"], has[f"{term}_error"]
            applies |= {f"bias_{term}": has[term], f"se_{term}": has_error}
            for name, value in score_interval(term, lower[j], upper[j], truth.line[j]).items():
                region[name] = jnp.where(has_interval, value, region[name])
                applies[name] = has_interval | has_error
        for name, value in result.extras.items():
            region[name if name in ("h", "b") else EXTRA + name] = value
        statuses = jnp.full((1, len(truth.delta)), status)
        scores = gather_scores((NO_SELECTOR,), region, bands, statuses)
        kept = [applies.get(measure.metric, jnp.array(True)) for measure in scores.measures]
        return Scores(jnp.where(jnp.stack(kept), scores.values, jnp.nan), scores.measures)

    return each_variant(score_for, variants, common=(results,))


def _cause(_replication: int, status: int) -> str:
    return _CAUSES[status]


def _numbers_in(result: EstimatorResult) -> np.ndarray:
    """Return a result as finite numbers, which are all zero if it failed."""
    result = jax.device_get(result)
    parts = [result.estimate, result.cov.ravel()]
    if result.has_parts[PARTS.index("effect_interval")]:
        parts.append(result.intervals.ravel())
    values = np.concatenate(parts)
    if np.isnan(result.estimate).all():
        return np.zeros_like(values)
    return np.nan_to_num(values, posinf=0, neginf=0)

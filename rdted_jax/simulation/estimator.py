"""A user's own estimator as a method of a study, in JAX or on the host."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from inspect import Parameter
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from rdted_jax import defaults
from rdted_jax.core.sample.rows import Data
from rdted_jax.engine.program import own_settings
from rdted_jax.engine.snapshot import RUN, as_pytree, snapshot
from rdted_jax.errors import InputError
from rdted_jax.inputs.single_values import check_alpha, check_curvature
from rdted_jax.signatures import constructed
from rdted_jax.simulation import devices
from rdted_jax.simulation.chunks import Chunk
from rdted_jax.simulation.drawing import Sampler, key_of, key_shape, without
from rdted_jax.simulation.parameters import keywords_of
from rdted_jax.simulation.processes import from_process, of_all_processes
from rdted_jax.simulation.recipes import (
    Method,
    Recipe,
    Scorer,
    ignored_columns,
    run_step,
    stacked,
)
from rdted_jax.simulation.returns import NOTHING, Found, Malformed, read_return
from rdted_jax.simulation.scoring import Level
from rdted_jax.simulation.step import NOT_FINITE, NOT_POSITIVE, OWN, REVERSED, EstimatorStep
from rdted_jax.simulation.totals import ChunkScores
from rdted_jax.simulation.truth import Truth

_CAUSES = {
    NOT_FINITE: "The estimator returned NaN, or an infinite value.",
    NOT_POSITIVE: "The estimator's variance is not positive, or its covariance is singular.",
    REVERSED: "The estimator's lower end is above its upper.",
}
_RANDOM = ("key", "rng")
_OWN_STREAM = 2**32 - 1  # of a replication's randomness, far from any that a design splits off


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
    """

    function: Callable[[Data], Any]
    host: bool = False
    name: str = field(default="custom", kw_only=True)
    takes = frozenset({"alpha", "curvature", "ignore"})

    @property
    def tuned(self) -> frozenset[str]:  # type: ignore[override]
        """The keywords of its function, which a grid may run over."""
        return frozenset(keywords_of(self.function)) - set(_RANDOM)

    def recipe(self, options: Mapping[str, Any], sampler: Sampler) -> Recipe:
        """Check the options, and trace a JAX function as it is now."""
        values = {name: options[name] for name in sorted(self.tuned & options.keys() - self.takes)}
        if foreign := sorted(options.keys() - self.takes - values.keys()):
            raise InputError(
                f"An Estimator takes no {', '.join(foreign)}. Set that in its function."
            )
        settings = {
            "method": "estimator",
            "host": self.host,
            "p": None,
            "alpha": check_alpha(options.get("alpha", defaults.ALPHA)),
            "curvature": check_curvature(options.get("curvature", 0.0)),
            "ignore": (ignore := ignored_columns(options)),
        }
        settings |= {"keywords": values} if values else {}
        random, scorer = self._randomness(values), cast(type[Scorer], _HostScorer)
        function: Any = partial(_on_host, partial(self.function, **values), random)
        if not self.host:
            try:
                own = as_pytree(partial(self.function, **values) if values else self.function)
                traced, shapes = (
                    Partial(partial(_in_jax, random), own),
                    without(sampler.shapes, ignore),
                )
                scorer, function = _JaxScorer, snapshot(traced, shapes, key_shape())[0]
            except Malformed:
                raise
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
                raise InputError(
                    f"The estimator cannot be traced by JAX ({str(error).splitlines()[0]}). If it "
                    "is plain Python or NumPy, give it as Estimator(function, host=True)."
                ) from error
            except Exception as error:  # it would raise on every dataset of this shape
                function = partial(_raise, error)
        kind, parts = (id(self), *map(repr, values.items())), (function, float(sampler.dgp.cutoff))
        return Recipe(settings, (OWN,), scorer, kind, parts, self.function)

    def _randomness(self, values: Mapping[str, Any]) -> tuple[str, ...]:
        """Which of `key` and `rng` the function asks for. All else needs a value or a default."""
        keywords = keywords_of(self.function)
        needed = [k for k, v in keywords.items() if v is Parameter.empty and k not in values]
        random = tuple(k for k in _RANDOM if k in needed or keywords.get(k, 0) is None)
        if "rng" in needed and not self.host:
            raise InputError("A JAX estimator takes a key, and no rng. For that, set host=True.")
        if missing := [name for name in needed if name not in random]:
            raise InputError(f"The estimator needs {', '.join(missing)}. Give that in the grid.")
        return tuple(name for name in random if self.host or name == "key")


def _raise(error: Exception, *_: Any) -> None:
    raise error.with_traceback(None)


def _in_jax(random: tuple[str, ...], function: Partial, data: Data, key: Any) -> Found:
    own = {name: jax.random.fold_in(key, _OWN_STREAM) for name in random}
    return read_return(function(data, **own), jnp)


def _on_host(function: Callable, random: tuple[str, ...], data: Data, seed: int, index: int) -> Any:
    own: dict[str, Any] = {}
    if "rng" in random:
        own["rng"] = np.random.default_rng(
            np.random.SeedSequence(seed, spawn_key=(index, _OWN_STREAM))
        )
    if "key" in random:
        with own_settings():
            own["key"] = jax.random.fold_in(key_of(seed, index), _OWN_STREAM)
    return function(data, **own)


class _EstimatorScorer(Scorer):
    def __init__(self, recipes: Sequence[Recipe]) -> None:
        super().__init__(recipes)
        self.function, self.cutoff = recipes[0].own
        self._variants = stacked(
            [(Level.of(r.settings["alpha"]), r.settings["curvature"]) for r in recipes]
        )

    def _scored(
        self, found: Found, chunk: Chunk, truth: Truth, explain: Callable[[int, int], str]
    ) -> ChunkScores:
        scores = run_step(EstimatorStep(), self._variants, truth, found, chunk)
        return ChunkScores(scores.values, scores.measures, explain)

    def _seen(self, data: Data) -> Data:
        """A copy, since what one estimator does to its data must not reach another."""
        return jax.tree.map(np.array, without(data._replace(x=data.x - self.cutoff), self.ignore))


class _JaxScorer(_EstimatorScorer):
    def score(self, chunk: Chunk, truth: Truth) -> ChunkScores:
        data, source = without(chunk.columns(), self.ignore), chunk.source
        found = devices.estimate(
            self.function, self.cutoff, source.seed, chunk.start, data, source.mesh
        )
        return self._scored(found, chunk, truth, lambda _, code: _CAUSES[code])

    def fingerprint(self, data: Data, seed: int) -> np.ndarray:
        with own_settings():
            return _numbers(RUN(self.function, self._seen(data), key_of(seed, 0)))


class _HostScorer(_EstimatorScorer):
    on_host = True

    def score(self, chunk: Chunk, truth: Truth) -> ChunkScores:
        size, mesh, parts = chunk.source.size, chunk.source.mesh, dict[int, list[Found]]()
        messages: dict[int, str] = {}
        for position, part in chunk.parts().items():
            parts[position] = found = [NOTHING] * size
            for j in range(min(size, chunk.count - position * size)):
                one, row = (
                    Data._make(None if c is None else c[j] for c in part),
                    position * size + j,
                )
                found[j], messages[row] = self._attempt(one, chunk.source.seed, chunk.start + row)
        # Every replication, on every process, needs the same extras.
        names = of_all_processes(
            name for own in parts.values() for one in own for name in one.extras
        )
        blank = dict.fromkeys(names, np.nan)
        filled = {
            position: stacked([one._replace(extras=blank | one.extras) for one in own])
            for position, own in parts.items()
        }

        def explain(replication: int, code: int) -> str:
            row = replication - chunk.start
            owner = mesh.devices.flat[row // size].process_index
            return from_process(messages.get(row, ""), owner) or _CAUSES[code]

        return self._scored(devices.from_hosts(filled, mesh), chunk, truth, explain)

    def fingerprint(self, data: Data, seed: int) -> np.ndarray:
        first, again = (_numbers(self._attempt(data, seed, 0)[0]) for _ in range(2))
        # One with randomness of its own, such as a bootstrap, cannot be recognised.
        return np.where(first == again, first, 0)

    def _attempt(self, data: Data, seed: int, index: int) -> tuple[Found, str]:
        try:
            returned = self.function(self._seen(data), seed, index)
        except Exception as error:
            return NOTHING, f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        # Copies, since it may fill one array each time.
        return jax.tree.map(np.array, read_return(returned, np)), ""


def _numbers(found: Found) -> np.ndarray:
    estimate, cov, ends, gave, _ = jax.device_get(found)
    values = np.concatenate([estimate, cov.ravel(), ends.ravel()[: 4 * gave[-2]]])
    return np.nan_to_num(values * (0 if np.isnan(estimate).all() else 1), posinf=0, neginf=0)

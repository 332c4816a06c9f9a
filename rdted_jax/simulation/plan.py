"""The checked settings of a study: its streams of draws, and the methods that score each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np

from rdted_jax import defaults
from rdted_jax.calibration.dgp import CalibratedDGP
from rdted_jax.core.sample.rows import Data
from rdted_jax.engine.backend import memory_for_columns, response_columns
from rdted_jax.errors import InputError
from rdted_jax.inputs.single_values import finite_numbers
from rdted_jax.options import MAX_CELLS, MAX_SEED, whole_number
from rdted_jax.simulation import cutting, devices
from rdted_jax.simulation.cells import Cell
from rdted_jax.simulation.chunks import Source
from rdted_jax.simulation.dgps import DGP
from rdted_jax.simulation.drawing import Sampler, make_sampler, without
from rdted_jax.simulation.identity import PYTHON, digest
from rdted_jax.simulation.parameters import (
    Values,
    check_grid,
    check_params,
    combinations,
    listed,
)
from rdted_jax.simulation.recipes import Method, Recipe, Scorer, ignored_columns
from rdted_jax.simulation.request import Entry, check_designs, check_methods, check_options
from rdted_jax.simulation.tally import Tally
from rdted_jax.simulation.truth import Truth, tabulate_truths

MAX_REPLICATIONS = 2**31
MAX_ROWS = 10**8
MAX_WINDOWS = 100


class Request(NamedTuple):
    """The arguments of `simulate`, unchecked. `options` are those that its methods share."""

    dgp: Any
    n: Any
    replications: int
    seed: int
    delta: float | Sequence[float] | None
    options: Mapping[str, Any]
    method: Any = defaults.METHOD
    methods: Any = None
    grid: Any = None
    effect: Callable[..., Any] | None = None
    keep: bool = False
    chunk_size: int | None = None
    shard: Any = None


class Point(NamedTuple):
    """One stream of draws, and the cells that are filled from it."""

    source: Source
    truth: Truth
    cells: list[Cell]
    recipes: list[Recipe]  # of each cell
    work: list[tuple[Scorer, list[int]]]  # each scorer, and the places of its cells

    @property
    def done(self) -> int:
        """The replications that all its cells have."""
        return min(cell.tally.done for cell in self.cells)

    @property
    def keeps_draws(self) -> bool:
        """Whether its cells keep each replication's scores."""
        return bool(self.cells[0].tally.room)

    @property
    def is_scored_on_host(self) -> bool:
        """Whether any of its methods is a user's Python code."""
        return any(scorer.on_host for scorer, _ in self.work)

    def among(self, wanted: Callable[[Cell], bool]) -> "Point":
        """Return the point with only some of its cells."""
        kept = [j for j, cell in enumerate(self.cells) if wanted(cell)]
        if len(kept) == len(self.cells):
            return self
        cells, recipes = [self.cells[j] for j in kept], [self.recipes[j] for j in kept]
        return self._replace(cells=cells, recipes=recipes, work=_scorers(recipes))

    def by_progress(self) -> list["Point"]:
        """Return a point for the cells of each number of replications, so that none is redone."""
        counts = sorted({cell.tally.done for cell in self.cells})
        return [self.among(lambda cell, k=k: cell.tally.done == k) for k in counts]  # type: ignore[misc]

    def fingerprint(self) -> np.ndarray:
        """Summarise the first replication and the true curve, and what each scorer makes of it."""
        data, seed = self._first(), self.source.seed
        return np.hstack([self._summary(data), *(s.fingerprint(data, seed) for s, _ in self.work)])

    def identify(self) -> None:
        """Give each cell what recognises its design and its method, which no name does."""
        data, dgp = self._first(), self.source.sampler.dgp
        shared = {"python": PYTHON, "design": digest(dgp.draw, dgp.effect)}
        for scorer, places in self.work:
            own = (
                self._summary(without(data, scorer.ignore)),
                scorer.fingerprint(data, self.source.seed),
            )
            known = shared | {"fingerprint": np.hstack(own).tolist()}
            for j in places:
                self.cells[j].identity.update(known, estimator=digest(self.recipes[j].code))

    def _first(self) -> Data:
        return self.source.sampler.one(self.source.params, self.source.seed, 0)

    def _summary(self, data: Data) -> np.ndarray:
        parts = [*jax.tree.leaves(data), self.truth.line, self.truth.bend]
        values = [np.nan_to_num(part.ravel(), posinf=0, neginf=0) for part in parts]
        return np.ravel(
            [[np.mean(v * np.cos(np.arange(len(v)))), np.abs(v).mean()] for v in values]
        )


@dataclass(frozen=True)
class Plan:
    """Everything that decides a study's table, and the cells that running it fills."""

    span: range  # the replications to run: all, or a shard's
    points: list[Point]
    cells: list[Cell]
    settings: dict[str, Any]  # as plain values
    single: bool  # one design, n and method, and no parameter


class _Column(NamedTuple):
    """A method at one point of the grid."""

    label: str
    tuning: Values
    method: Method
    options: dict[str, Any]


def make_plan(request: Request) -> Plan:
    """Check a study's arguments, and what its designs return."""
    designs = check_designs(request.dgp, request.effect)
    asked = _own_or(designs, "n", request.n, defaults.ROWS)
    sizes = list(dict.fromkeys(whole_number("n", n, 2, MAX_ROWS) for n in listed(asked)))
    seed = whole_number("seed", request.seed, 0, MAX_SEED)
    replications = whole_number("replications", request.replications, 1, MAX_REPLICATIONS)
    delta = _own_or(designs, "delta", request.delta, defaults.DELTA)
    windows = np.unique(finite_numbers("delta", delta, "one or more positive numbers"))
    if not sizes or not 0 < len(windows) <= MAX_WINDOWS or windows[0] <= 0:
        raise InputError(f"A study needs an n, and 1 to {MAX_WINDOWS} positive values of delta.")
    span, entries = (
        span_of(replications, request.shard),
        check_methods(request.methods, request.method),
    )
    params = [name for dgp in designs for name in check_params(dgp)]
    tuned = [name for method, _ in entries.values() for name in sorted(method.tuned)]
    grid = check_grid(request.grid, params + tuned)
    if len(designs) * len(sizes) * len(entries) * prod(map(len, grid.values())) > MAX_CELLS:
        raise InputError(f"A study holds up to {MAX_CELLS:,} cells. Use a coarser grid.")
    tuning = {name: values for name, values in grid.items() if name not in params}
    columns = _columns(entries, check_options(request.options), tuning)
    values = [[check_params(d, one) for one in combinations(grid, d.params)] for d in designs]
    effort = [1 if dgp.ascending else cutting.SORTING for dgp in designs]
    lengths = cutting.padded_lengths(sizes, replications * np.dot(effort, list(map(len, values))))
    unused = set.intersection(*(set(ignored_columns(column.options)) for column in columns))
    shared = {"replications": replications, "seed": seed, "delta": windows.tolist()}
    shared |= {"keep": True} if request.keep else {}

    points, cells, mesh = [], [], devices.all_devices()
    for dgp, all_params in zip(designs, values, strict=True):
        samplers = [make_sampler(dgp, n, (*sorted(unused),), all_params[0], seed) for n in sizes]
        truths = tabulate_truths(dgp, all_params, windows)
        for sampler in samplers:
            recipes = _recipes(columns, sampler, named=len(entries) > 1)
            work, length = _scorers(recipes), lengths[sampler.n]
            heaviest = max(scorer.memory_per_row for scorer, _ in work)
            weight = length * heaviest * memory_for_columns(response_columns(sampler.shapes))
            size = cutting.chunk_size_for(weight, len(span), request.chunk_size)
            has_ties: dict[tuple, bool] = {}
            for own_params, truth in zip(all_params, truths, strict=True):
                source = Source(sampler, own_params, seed, length, size, mesh, has_ties)
                own = [
                    _cell(source, truth, column, recipe, shared, span)
                    for column, recipe in zip(columns, recipes, strict=True)
                ]
                points.append(Point(source, truth, own, recipes, work))
                cells += own

    lists = any(np.iterable(one) and not isinstance(one, str) for one in (request.dgp, asked))
    single = not (lists or grid or designs[0].params or request.methods is not None)
    table = {"dgp": [dgp.name for dgp in designs], "n": sizes, "methods": [*entries], "grid": grid}
    settings = (
        cells[0].settings if single else table | shared | {"cells": [c.settings for c in cells]}
    )
    settings = settings | ({} if request.shard is None else {"shard": [*map(int, request.shard)]})
    if notes := [
        " ".join(dgp.summary().split()) for dgp in designs if isinstance(dgp, CalibratedDGP)
    ]:
        settings = settings | {"notes": notes}
    return Plan(span, points, cells, settings, single)


def _own_or(designs: Sequence[DGP], name: str, given: Any, usual: Any) -> Any:
    """What was given, or else the designs' own value."""
    if given is not None:
        return given
    own = [getattr(dgp, name) or usual for dgp in designs]
    if any(listed(one) != listed(own[0]) for one in own):
        raise InputError(f"These designs differ in their own {name}. Give the study one.")
    return own[0]


def span_of(replications: int, shard: Any) -> range:
    """Return the replications of a shard, or all."""
    if shard is None:
        return range(replications)
    if np.shape(shard) != (2,):
        raise InputError(f"shard must be a pair, as (3, 20) is the third of twenty, not {shard!r}.")
    count = whole_number("The number of shards", shard[1], 1, replications)
    place = whole_number("The shard's number", shard[0], 1, count)
    return range((place - 1) * replications // count, place * replications // count)


def _columns(entries: Mapping[str, Entry], shared: Values, grid: dict[str, list]) -> list[_Column]:
    """A shared option goes to the methods that take it. If none does, each must refuse it."""
    taken = {name for method, _ in entries.values() for name in method.takes}
    shared, columns = {name: value for name, value in shared.items() if value is not None}, []
    for name in grid.keys() - {name for method, _ in entries.values() for name in method.tuned}:
        raise InputError(f"The grid runs over {name}, which no Estimator takes.")
    for label, (method, own) in entries.items():
        options = {k: v for k, v in shared.items() if k in method.takes or k not in taken} | own
        options = {name: value for name, value in options.items() if value is not None}
        for name in grid.keys() & options.keys():
            raise InputError(f"{name} is both in the grid and an option of {label!r}. Keep one.")
        for tuning in combinations(grid, method.tuned):
            columns.append(_Column(label, tuning, method, options | tuning))
    return columns


def _recipes(columns: Sequence[_Column], sampler: Sampler, named: bool) -> list[Recipe]:
    recipes = []
    for column in columns:
        with _naming(f"Method {column.label!r} on {sampler.dgp.name!r}: " * named):
            recipes.append(column.method.recipe(column.options, sampler))
    return recipes


def _scorers(recipes: Sequence[Recipe]) -> list[tuple[Scorer, list[int]]]:
    """A scorer for each set of recipes that can share a program, with their places."""
    places: dict[tuple, list[int]] = {}
    for j, recipe in enumerate(recipes):
        places.setdefault((recipe.scorer, recipe.kind, recipe.settings["ignore"]), []).append(j)
    return [(key[0]([recipes[j] for j in own]), own) for key, own in places.items()]


def _cell(
    source: Source, truth: Truth, column: _Column, recipe: Recipe, shared: Values, span: range
) -> Cell:
    dgp, params = source.sampler.dgp, source.params
    design = {"dgp": dgp.name, "cutoff": float(dgp.cutoff), "n": source.sampler.n}
    settings = recipe.settings | design | shared | ({"params": params} if params else {})
    shown = {name: value for name, value in params.items() if not np.ndim(value)}
    tally = Tally(room=len(span) * ("keep" in shared), first=span.start)
    return Cell(
        column.label, shown, column.tuning, recipe.selectors, truth.line, settings, tally, {}
    )


@contextmanager
def _naming(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}{error}") from error.__cause__

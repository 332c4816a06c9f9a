"""The checked settings of a study: its streams of draws, and the methods that score each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np

from rdted_jax import defaults
from rdted_jax.engine.backend import breadth, response_columns
from rdted_jax.errors import InputError
from rdted_jax.inputs.single_values import finite_numbers
from rdted_jax.options import MAX_CELLS, MAX_SEED, whole_number
from rdted_jax.simulation import cutting, devices
from rdted_jax.simulation.cells import Cell
from rdted_jax.simulation.chunks import Source
from rdted_jax.simulation.dgps import DGP
from rdted_jax.simulation.drawing import Sampler, make_sampler
from rdted_jax.simulation.parameters import (
    TUNING,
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
    delta: float | Sequence[float]
    options: Mapping[str, Any]
    method: Any = defaults.METHOD
    methods: Any = None
    grid: Any = None
    effect: Callable[..., Any] | None = None
    keep: bool = False
    chunk_size: int | None = None


class Point(NamedTuple):
    """One stream of draws, and the cells that each scorer fills from it."""

    source: Source
    truth: Truth
    work: list[tuple[Scorer, list[Cell]]]

    @property
    def done(self) -> int:
        """The replications so far, which all its cells have."""
        return self.work[0][1][0].tally.done

    def fingerprint(self) -> np.ndarray:
        """Summarise the first replication and the true curve, which no name identifies."""
        data = self.source.sampler.one(self.source.params, self.source.seed, 0)
        parts = [*jax.tree.leaves(data), self.truth.line, self.truth.bend]
        values = [np.nan_to_num(part.ravel(), posinf=0, neginf=0) for part in parts]
        summary = [[np.mean(v * np.cos(np.arange(len(v)))), np.abs(v).mean()] for v in values]
        return np.hstack([*summary, *(scorer.fingerprint(data) for scorer, _ in self.work)])


@dataclass(frozen=True)
class Plan:
    """Everything that decides a study's table, and the cells that running it fills."""

    replications: int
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
    sizes = list(dict.fromkeys(whole_number("n", n, 2, MAX_ROWS) for n in listed(request.n)))
    seed = whole_number("seed", request.seed, 0, MAX_SEED)
    replications = whole_number("replications", request.replications, 1, MAX_REPLICATIONS)
    windows = np.unique(finite_numbers("delta", request.delta, "one or more positive numbers"))
    if not sizes or not 0 < len(windows) <= MAX_WINDOWS or windows[0] <= 0:
        raise InputError(f"A study needs an n, and 1 to {MAX_WINDOWS} positive values of delta.")
    if request.keep not in (True, False):
        raise InputError(f"keep must be True or False, not {request.keep!r}.")
    grid = check_grid(request.grid, [name for dgp in designs for name in check_params(dgp)])
    entries = check_methods(request.methods, request.method)
    if len(designs) * len(sizes) * len(entries) * prod(map(len, grid.values())) > MAX_CELLS:
        raise InputError(f"A study holds up to {MAX_CELLS:,} cells. Use a coarser grid.")
    columns = _columns(entries, check_options(request.options), grid)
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
            scorers, length = _scorers(recipes), lengths[sampler.n]
            heaviest = max(scorer.heaviness for scorer, _ in scorers)
            weight = length * heaviest * breadth(response_columns(sampler.shapes))
            size = cutting.chunk_size_for(weight, replications, request.chunk_size)
            for params, truth in zip(all_params, truths, strict=True):
                own = [
                    _cell(dgp, sampler.n, params, truth, column, recipe, shared)
                    for column, recipe in zip(columns, recipes, strict=True)
                ]
                work = [(scorer, [own[j] for j in places]) for scorer, places in scorers]
                points.append(Point(Source(sampler, params, seed, length, size, mesh), truth, work))
                cells += own

    lists = any(np.iterable(one) and not isinstance(one, str) for one in (request.dgp, request.n))
    if not (lists or grid or designs[0].params or request.methods is not None):
        return Plan(replications, points, cells, cells[0].settings, single=True)
    table = {"dgp": [dgp.name for dgp in designs], "n": sizes, "methods": [*entries], "grid": grid}
    settings = table | shared | {"cells": [cell.settings for cell in cells]}
    return Plan(replications, points, cells, settings, single=False)


def _columns(entries: Mapping[str, Entry], shared: Values, grid: dict[str, list]) -> list[_Column]:
    """A shared option goes to the methods that take it. If none does, each must refuse it."""
    taken = {name for method, _ in entries.values() for name in method.takes}
    shared, columns = {name: value for name, value in shared.items() if value is not None}, []
    for name in grid.keys() & set(TUNING) - taken:
        raise InputError(f"The grid runs over {name}, which no Estimator takes.")
    for label, (method, own) in entries.items():
        options = {k: v for k, v in shared.items() if k in method.takes or k not in taken} | own
        options = {name: value for name, value in options.items() if value is not None}
        for name in grid.keys() & options.keys() & set(TUNING):
            raise InputError(f"{name} is both in the grid and an option of {label!r}. Keep one.")
        for tuning in combinations(grid, method.takes & set(TUNING)):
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
    dgp: DGP, n: int, params: Values, truth: Truth, column: _Column, recipe: Recipe, shared: Values
) -> Cell:
    design = {"dgp": dgp.name, "cutoff": float(dgp.cutoff), "n": n}
    settings = recipe.settings | design | shared | ({"params": params} if params else {})
    shown = {name: value for name, value in params.items() if not np.ndim(value)}
    tally = Tally(room=shared["replications"] * ("keep" in shared))
    return Cell(column.label, shown, column.tuning, recipe.selectors, truth.line, settings, tally)


@contextmanager
def _naming(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}{error}") from error.__cause__

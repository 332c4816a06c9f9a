"""What a study asks of any method, ours or a user's."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from rdted_jax.engine.hardware import finished_on_cpu
from rdted_jax.options import choice
from rdted_jax.simulation import devices
from rdted_jax.simulation.chunks import Chunk
from rdted_jax.simulation.drawing import Sampler
from rdted_jax.simulation.parameters import TUNING, listed
from rdted_jax.simulation.step import Scores
from rdted_jax.simulation.totals import ChunkScores
from rdted_jax.simulation.truth import Truth

_OPTIONAL = ("covariates", "cluster", "weights", "fixed_effects")


class Recipe(NamedTuple):
    """A method, checked for one design and n. Those of one `scorer` and `kind` run together."""

    settings: dict[str, Any]  # as plain values
    selectors: tuple[str, ...]
    scorer: type["Scorer"]
    kind: Hashable
    own: Any  # what the scorer needs beyond that
    code: Any = None  # a user's function, if it has one


class Method(ABC):
    """A way to estimate, which a study can compare with others."""

    name: str  # in tables, unless it is given another
    takes: ClassVar[frozenset[str]]  # the options of `simulate` that apply to it
    tuned: ClassVar[frozenset[str]] = frozenset(TUNING)  # what a grid may run over
    options: Mapping[str, Any] = MappingProxyType({})  # its own, which come before the study's

    @abstractmethod
    def recipe(self, options: Mapping[str, Any], sampler: Sampler) -> Recipe:
        """Check the options, and refuse any that it does not take."""


class Scorer(ABC):
    """Runs some recipes on a chunk, in one compiled program."""

    on_host = False  # whether it calls a user's code, and so must run in the caller's thread
    memory_per_row = 1  # how many ordinary rows one of its rows counts for

    def __init__(self, recipes: Sequence[Recipe]) -> None:
        self.recipes, self.ignore = recipes, recipes[0].settings["ignore"]
        self.variant_of_recipe = list(range(len(recipes)))  # where its scores are

    @abstractmethod
    def score(self, chunk: Chunk, truth: Truth) -> ChunkScores:
        """Have the devices score a chunk with each recipe."""

    def start(self, chunk: Chunk, truth: Truth, keep: bool) -> None:  # noqa: B027
        """Start to compile for such a chunk, if that is worth a thread."""

    def fingerprint(self, data: Any, seed: int) -> np.ndarray:
        """Return numbers from one replication for what the settings do not identify."""
        return np.zeros(0)


def ignored_columns(options: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the checked names in the option `ignore`."""
    names = listed(options.get("ignore", ()))
    return tuple(sorted({choice("column to ignore", name, _OPTIONAL) for name in names}))


def stacked(variants: Sequence[Any]) -> Any:
    """Give records of arrays a leading axis."""
    return jax.tree.map(lambda *values: np.array(values), *variants)


def run_step(step: Any, variants: Any, truth: Truth, data: Any, chunk: Chunk) -> Scores:
    """Return the scores of a chunk, which stay on the devices."""
    mesh = chunk.source.mesh
    with devices.SCORE.chained(variants, truth, data, step=step, mesh=mesh) as run:
        scores = devices.in_stages(run, step, variants, truth, data, mesh)
    return Scores(finished_on_cpu(scores.values), scores.measures)

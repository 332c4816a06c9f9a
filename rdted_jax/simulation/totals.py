"""Adding up a study's chunks on the devices, so that the host need not wait for any of them.

Each chunk's scores are reduced to their moments and their first failures, and merged into running
totals. The host fetches those when it saves or finishes, and the scores only if they are kept.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rdted_jax.core.arrays import Array
from rdted_jax.core.arrays.flat_tracing import flat_tracing
from rdted_jax.engine.program import Program
from rdted_jax.simulation.metrics import STATUS, Measure, Moments
from rdted_jax.simulation.tally import Failure, Scored


class ChunkScores(NamedTuple):
    """What a scorer makes of a chunk. The arrays are on the devices, and may not be ready."""

    values: Any  # (replication, variant, measure); the last measures are the selectors' statuses
    measures: tuple[Measure, ...]
    explain: Callable[[int, int], str]  # words the failure of a replication with a status
    missed_ties: Any = None  # which replications have ties that the scoring did not allow for


class Totals(NamedTuple):
    """What is known of some replications without their scores."""

    moments: Any  # (moment, variant, measure)
    first_failures: Any  # (replication or status, variant, selector); the status is 0 if none
    missed_ties: Any

    @classmethod
    def empty(cls, scores: ChunkScores) -> "Totals":
        """Return the totals of no replications, in the shapes that such scores need."""
        _, variants, measures = scores.values.shape
        selectors = sum(measure.metric == STATUS for measure in scores.measures)
        moments = np.zeros((len(Moments._fields), variants, measures))
        return cls(moments, np.zeros((2, variants, selectors)), np.array(False))


def add_chunk(
    totals: Totals, values: Array, missed_ties: Array | None, span: Array, *, keep: bool, mesh: Mesh
) -> tuple[Totals, Array | None]:
    """Merge in the scores of `span[1]` replications from number `span[0]` on.

    Any further scores only fill the chunk. Every process gets the totals, and any kept scores.
    """
    with flat_tracing():
        start, count = span
        real = (jnp.arange(len(values)) < count)[:, None, None]
        moments = Moments(*totals.moments).merged(Moments.of(jnp.where(real, values, jnp.nan)))

        statuses = jnp.where(real, values[..., -totals.first_failures.shape[-1] :], 0)
        row = jnp.argmax(statuses != 0, axis=0)
        failures = jnp.stack([start + row, jnp.take_along_axis(statuses, row[None], 0)[0]])
        failures = jnp.where(totals.first_failures[1] != 0, totals.first_failures, failures)

        missed = totals.missed_ties | (False if missed_ties is None else missed_ties.any())
        result = Totals(jnp.stack(moments), failures, missed), values if keep else None
    if mesh.size == 1:
        return result
    return jax.lax.with_sharding_constraint(result, NamedSharding(mesh, PartitionSpec()))


_ADD = Program(add_chunk, chunked=True)


def start_compiling(scores: ChunkScores, keep: bool, mesh: Mesh) -> None:
    """Compile in a thread for such scores, of which the shapes are enough."""
    arguments = Totals.empty(scores), scores.values, scores.missed_ties, np.zeros(2, np.int64)
    _ADD.start(*arguments, keep=keep, mesh=mesh)


class RunningTotals:
    """One scorer's totals over consecutive chunks, which all have the same measures."""

    def __init__(self, first: ChunkScores, keep: bool, mesh: Mesh) -> None:
        self._measures, self._explain = first.measures, first.explain
        self._keep, self._mesh = keep, mesh
        self._totals, self._count = Totals.empty(first), 0
        self._kept: list[tuple[Any, int]] = []  # each chunk's scores, and how many are real
        self.kept_bytes = 0

    def add(self, scores: ChunkScores, start: int, count: int) -> None:
        """Queue the merging of a chunk that holds `count` replications from `start` on."""
        arguments = self._totals, scores.values, scores.missed_ties, np.array([start, count])
        self._totals, kept = _ADD(*arguments, keep=self._keep, mesh=self._mesh)
        self._count += count
        if kept is not None:
            kept.copy_to_host_async()
            self._kept.append((kept, count))
            self.kept_bytes += kept.nbytes

    def is_ready(self) -> bool:
        """Say whether the devices have finished, so that fetching would not wait."""
        return self._totals.moments.is_ready()

    def fetch(self) -> "FetchedTotals":
        """Wait for the devices, and bring the totals and any kept scores to the host."""
        totals, kept = jax.device_get((self._totals, self._kept))
        draws = np.concatenate([values[:count] for values, count in kept]) if kept else None
        return FetchedTotals(totals, self._measures, self._explain, self._count, draws)


class FetchedTotals(NamedTuple):
    """A scorer's totals on the host, from which each of its cells takes its part."""

    totals: Totals
    measures: tuple[Measure, ...]
    explain: Callable[[int, int], str]
    replications: int
    draws: np.ndarray | None

    def of_cell(self, variant: int, selectors: tuple[str, ...]) -> Scored:
        """Return one variant's results for some selectors."""
        names = [measure.bwselect for measure in self.measures if measure.metric == STATUS]
        failures = {}
        for name in selectors:
            replication, status = self.totals.first_failures[:, variant, names.index(name)]
            if status:
                message = self.explain(int(replication), int(status))
                failures[name] = Failure(int(replication), message)
        columns = [
            j
            for name in selectors
            for j, (selector, metric, window) in enumerate(self.measures)
            # Only the selector `both` has an h for each window.
            if selector == name
            and metric != STATUS
            and (metric != "h" or window is None or name == "both")
        ]
        return Scored(
            replications=self.replications,
            measures=tuple(self.measures[j] for j in columns),
            moments=Moments(*self.totals.moments[:, variant, columns]),
            draws=None if self.draws is None else self.draws[:, variant, columns],
            failures=failures,
        )

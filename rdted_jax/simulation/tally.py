"""What a cell of a study has found so far, in memory that grows only if draws are kept."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rdted_jax.simulation.metrics import SPREADS, Measure, Moments


class Failure(NamedTuple):
    """A replication that failed, and why."""

    replication: int
    message: str


class Scored(NamedTuple):
    """A cell's scores on one chunk, and each selector's first failure there."""

    values: np.ndarray  # (replication, measure)
    measures: tuple[Measure, ...]
    failures: dict[str, Failure]


@dataclass(eq=False)
class Tally:
    """The moments of each measure. `room` is how many replications to keep whole."""

    room: int = 0
    done: int = 0
    measures: tuple[Measure, ...] = ()
    moments: Moments = field(default_factory=lambda: Moments(*np.zeros((5, 1))))
    failures: dict[str, Failure] = field(default_factory=dict)
    draws: np.ndarray | None = None  # (replication, measure), filled as far as `done`

    def add(self, scored: Scored) -> None:
        """Merge in the next replications."""
        values, self.measures = scored.values, self.measures or scored.measures
        if self.measures != scored.measures:  # a checkpoint goes on with the metrics that it has
            values = values[:, [scored.measures.index(one) for one in self.measures]]
        with np.errstate(over="ignore", invalid="ignore"):  # a wild estimator's fourth powers
            self.moments = self.moments.merged(Moments.of(values))
        self.failures = scored.failures | self.failures
        self.keep(values, self.done)
        self.done += len(values)

    def keep(self, values: np.ndarray, start: int) -> None:
        """Store the values of the replications from `start` on, if there is room for any."""
        if self.room:
            if self.draws is None:
                self.draws = np.empty((self.room, values.shape[1]))
            self.draws[start : start + len(values)] = values

    def rows(self) -> Iterator[tuple[Measure, float, float, int]]:
        """Give each metric with its value, its Monte Carlo error and its count of failures."""
        with np.errstate(all="ignore"):
            means, spreads = self.moments.average(), (self.moments.rmse(), self.moments.sd())
        failed = (self.done - self.moments.successes).astype(int).tolist()
        for j, measure in enumerate(self.measures):
            yield measure, means[0][j], means[1][j], failed[j]
            for metric, (value, error) in zip(
                SPREADS.get(measure.metric, ()), spreads, strict=False
            ):
                yield measure._replace(metric=metric), value[j], error[j], failed[j]

"""What a cell of a study has found so far, in memory that grows only if draws are kept."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rdted_jax.simulation.metrics import SPREADS, Measure, Moments


class Failure(NamedTuple):
    """A replication that failed, and why."""

    replication: int
    message: str


class Scored(NamedTuple):
    """A cell's results on consecutive replications, and each selector's first failure there."""

    replications: int
    measures: tuple[Measure, ...]
    moments: Moments
    draws: np.ndarray | None  # (replication, measure), if they are kept
    failures: dict[str, Failure]


@dataclass(eq=False)
class Tally:
    """The moments of each measure. `room` is how many replications to keep whole."""

    room: int = 0
    first: int = 0  # the number of its first replication
    done: int = 0
    measures: tuple[Measure, ...] = ()
    moments: Moments = field(default_factory=lambda: Moments(*np.zeros((5, 1))))
    failures: dict[str, Failure] = field(default_factory=dict)
    draws: np.ndarray | None = None  # (replication, measure), filled as far as `done`

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        """Return the tally of consecutive ranges of replications."""
        total = cls(sum(part.room for part in parts), parts[0].first)
        for part in parts:
            draws = None if part.draws is None else part.draws[: part.done]
            total._extend(Scored(part.done, part.measures, part.moments, draws, part.failures))
        return total

    def beside(self, columns: Mapping[Measure, np.ndarray]) -> "Tally":
        """Return a copy of a tally that keeps its draws, with further measures."""
        if not columns or self.draws is None:
            return self
        values = np.column_stack([*columns.values()])
        with np.errstate(all="ignore"):
            moments = Moments(*np.hstack([self.moments, Moments.of(values)]))
        draws = np.hstack([self.draws[: self.done], values])
        return replace(self, measures=(*self.measures, *columns), moments=moments, draws=draws)

    def add(self, scored: Scored) -> None:
        """Merge in the next replications."""
        count, measures, moments, draws, failures = scored
        if self.done and measures != self.measures:
            # A checkpoint goes on with the metrics that it has. An estimator may add to its own.
            own = [j for j, one in enumerate(measures) if one in self.measures or not one.bwselect]
            wanted = tuple(measures[j] for j in own)
            scored = Scored(count, wanted, *_placed(measures, wanted, moments, draws), failures)
        self._extend(scored)

    def _extend(self, scored: Scored) -> None:
        count, measures, moments, draws, failures = scored
        if not self.done:
            self.measures = measures
        elif measures != self.measures:
            every = tuple(dict.fromkeys((*self.measures, *measures)))
            self.moments, self.draws = _placed(self.measures, every, self.moments, self.draws)
            moments, draws = _placed(measures, every, moments, draws)
            self.measures = every
        with np.errstate(over="ignore", invalid="ignore"):  # a wild estimator's fourth powers
            self.moments = self.moments.merged(moments)
        self.failures = failures | self.failures
        if draws is not None:
            self.keep(draws, self.done)
        self.done += count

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


def _placed(
    own: tuple[Measure, ...], every: tuple[Measure, ...], moments: Moments, draws: np.ndarray | None
) -> tuple[Moments, np.ndarray | None]:
    """Moments and draws with a column for `every` measure, empty for those that they lack."""
    places = [own.index(one) if one in own else -1 for one in every]

    def widened(values: np.ndarray, fill: float) -> np.ndarray:
        return np.pad(values, [(0, 0), (0, 1)], constant_values=fill)[:, places]

    return Moments(*widened(np.array(moments), 0)), draws if draws is None else widened(
        draws, np.nan
    )

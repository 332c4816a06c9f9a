"""The replications that the devices have been given, and that the cells do not hold yet."""

from collections import deque
from typing import NamedTuple

from rdted_jax.core.sample.rows import Data
from rdted_jax.errors import warn
from rdted_jax.simulation.cautions import of_draws
from rdted_jax.simulation.plan import Point
from rdted_jax.simulation.processes import is_leader
from rdted_jax.simulation.totals import ChunkScores, RunningTotals, running_totals

_MOST_KEPT_BYTES = 128 << 20  # of kept scores on the devices


class MissedTiesError(Exception):
    """A design drew ties after a first chunk without any. Its backlog must be scored again."""


class _Part(NamedTuple):
    """The backlog of one point."""

    point: Point
    totals: list[RunningTotals]  # for each of its scorers
    first_draws: Data | None  # if they are still to be checked


class Backlog:
    """The running totals of each point, in the order in which the points were started."""

    def __init__(self) -> None:
        self._parts: deque[_Part] = deque()
        self._warned: set[str] = set()  # each design warns once

    def add(
        self, point: Point, replications: range, scores: list[ChunkScores], first_draws: Data | None
    ) -> None:
        """Queue the scores of a chunk. Only kept scores make this wait."""
        if not self._parts or self._parts[-1].point is not point:
            totals = [running_totals(one, point.keeps_draws, point.source.mesh) for one in scores]
            self._parts.append(_Part(point, totals, first_draws))
        for running, own in zip(self._parts[-1].totals, scores, strict=True):
            running.add(own, replications)
        if sum(one.kept_bytes for part in self._parts for one in part.totals) > _MOST_KEPT_BYTES:
            self.collect()
        while len(self._parts) > 1 and all(one.is_ready() for one in self._parts[0].totals):
            self._collect_oldest()

    def collect(self) -> None:
        """Wait for the devices, and bring all cells up to date."""
        while self._parts:
            self._collect_oldest()

    def _collect_oldest(self) -> None:
        """Either all cells of the point get its backlog, or none does and all backlog is lost."""
        point, totals, first_draws = self._parts.popleft()
        try:
            fetched = [one.fetch() for one in totals]
            if any(one.totals.missed_ties for one in fetched):
                point.source.allow_for_ties()
                raise MissedTiesError
        except Exception:
            self._parts.clear()
            raise
        if first_draws is not None:
            self._warn_of(first_draws, point)
        for (scorer, places), own in zip(point.work, fetched, strict=True):
            for j, variant in zip(places, scorer.variant_of_recipe, strict=True):
                point.cells[j].tally.add(own.of_cell(variant, point.recipes[j].selectors))

    def _warn_of(self, first_draws: Data, point: Point) -> None:
        design = point.source.sampler.dgp.name
        if design not in self._warned and is_leader():
            for warning in of_draws(first_draws, point):
                self._warned.add(design)
                warn(warning)

"""Running a study to its end, saving as it goes, and stopping well when it is told to."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import jax

from rdted_jax.core.sample.rows import Data
from rdted_jax.engine.chunks import in_parallel
from rdted_jax.engine.hardware import on_cpu
from rdted_jax.engine.memory import ran_out, smaller
from rdted_jax.errors import warn
from rdted_jax.simulation.backlog import Backlog, MissedTiesError
from rdted_jax.simulation.checkpoint import Checkpoint
from rdted_jax.simulation.chunks import Chunk
from rdted_jax.simulation.plan import Plan, Point
from rdted_jax.simulation.processes import is_leader, watching_for_sigterm
from rdted_jax.simulation.progress import progress_bar
from rdted_jax.simulation.totals import ChunkScores

_SAVE_SECONDS = 1.0
_WORK_PER_SAVE = 10  # a large file is saved less often, so that saving stays this small a part
_CHUNKS_PER_POLL = 16  # asking other processes whether to stop waits for their accelerators


class _Queued(NamedTuple):
    """A chunk whose drawing and scoring the devices have been given."""

    point: Point
    replications: range
    scores: list[ChunkScores | Chunk]  # the chunk itself, for a scorer on the host
    first_draws: Data | None  # in a point's first chunk


def run_study(
    plan: Plan, store: Checkpoint | None, progress: bool | None, first_look: Callable[[Point], None]
) -> None:
    """Fill the plan's cells, starting from any checkpoint. `first_look` sees the first chunk."""
    if store is not None:
        store.load()
    points = [part for point in plan.points for part in point.by_progress()]
    total, backlog, saver = len(plan.span) * len(points), Backlog(), _Saver(store)
    name, chunks = plan.settings["dgp"] if plan.single else "datasets", 0
    with (
        watching_for_sigterm(store is not None or jax.process_count() > 1) as told_to_stop,
        progress_bar(progress, name, total, sum(point.done for point in points)) as bar,
    ):
        # This starts again, from what the cells hold, if memory runs out or ties turn up.
        while (done := sum(point.done for point in points)) < total:
            try:
                for point, replications, scores, first_draws in _queued_chunks(points, plan.span):
                    backlog.add(point, replications, _all_scores(point, scores), first_draws)
                    done += len(replications)
                    bar.update(done - bar.n)
                    stop = _is_time_to_poll(point, chunks) and told_to_stop()
                    last = stop or done == total
                    save = saver.is_due(last)
                    if not chunks or save or last or point.is_scored_on_host:
                        backlog.collect()
                    if not chunks:
                        first_look(point)
                    if save:
                        saver.save(last)
                    if stop:
                        return _say_stopped(done, store)
                    chunks += 1
            except MissedTiesError:
                continue
            except Exception as error:
                points = _with_smaller_chunks(points, plan.span, backlog, error)


def _queued_chunks(points: list[Point], span: range) -> Iterator[_Queued]:
    """Give the devices the chunks that the cells lack, in order."""

    def queue(item: tuple[Point, Chunk, bool]) -> _Queued:
        point, chunk, first = item
        scores = [chunk if one.on_host else one.score(chunk, point.truth) for one, _ in point.work]
        replications = range(chunk.start, chunk.start + chunk.count)
        return _Queued(point, replications, scores, chunk.first_draws() if first else None)

    points = [point for point in points if point.done < len(span)]
    chunks = (
        (point, point.source.chunk(start, span.stop), j == 0)
        for point in points
        for j, start in enumerate(span[point.done :: point.source.size * point.source.mesh.size])
    )
    if points[0].source.mesh.size > 1:  # devices that communicate must all see one order
        return map(queue, chunks)
    first = next(chunks)
    _start_compiling(points, first[1])
    return in_parallel(queue, chain(iter([first]), chunks))  # a list would hold on to that chunk


def _start_compiling(points: list[Point], first: Chunk) -> None:
    """Tracing holds Python's lock and XLA does not, so a trace overlaps earlier compiles."""
    for j, point in enumerate({id(point.work): point for point in points}.values()):
        with suppress(MemoryError, jax.errors.JaxRuntimeError):  # it will recur in its turn
            chunk = point.source.chunk(0, 1) if j else first
            for scorer, _ in point.work:
                scorer.start(chunk, point.truth, point.keeps_draws)


def _all_scores(point: Point, scores: list[ChunkScores | Chunk]) -> list[ChunkScores]:
    """Run any scorers on the host. That is done here, in the caller's thread."""
    return [
        scorer.score(own, point.truth) if isinstance(own, Chunk) else own
        for (scorer, _), own in zip(point.work, scores, strict=True)
    ]


def _is_time_to_poll(point: Point, chunks: int) -> bool:
    """All processes must answer alike, so this counts chunks and not seconds."""
    host_is_slower = on_cpu() or point.is_scored_on_host or point.source.sampler.dgp.host
    return jax.process_count() == 1 or host_is_slower or chunks % _CHUNKS_PER_POLL == 0


def _with_smaller_chunks(
    points: list[Point], span: range, backlog: Backlog, error: Exception
) -> list[Point]:
    """Cut the chunks of the point that ran out of memory. Any other error is raised again."""
    if not ran_out(error):
        raise error
    with suppress(MissedTiesError, MemoryError, jax.errors.JaxRuntimeError):
        backlog.collect()  # what cannot be collected is run again
    failed = next((point for point in points if point.done < len(span)), None)
    if failed is None:
        raise error
    size = smaller(failed.source.size, error)
    return [
        one._replace(source=one.source._replace(size=size)) if one.work is failed.work else one
        for one in points
    ]


class _Saver:
    """Writes a study's checkpoint, if it has one, from time to time."""

    def __init__(self, store: Checkpoint | None) -> None:
        self._store, self._due, self._problem = store, 0.0, ""

    def is_due(self, last: bool) -> bool:
        return self._store is not None and (last or time.monotonic() > self._due)

    def save(self, last: bool) -> None:
        assert self._store is not None
        start, earlier, self._problem = time.monotonic(), self._problem, self._store.save()
        end = time.monotonic()
        self._due = end + max(_SAVE_SECONDS, _WORK_PER_SAVE * (end - start))
        if self._problem and (last or not earlier):
            outcome = "is behind" if last else "will be tried again"
            warn(f"{self._problem} The checkpoint {outcome}.")


def _say_stopped(done: int, store: Checkpoint | None) -> None:
    if is_leader():
        kept = "The same call resumes it." if store else "It had no checkpoint."
        warn(f"The study was stopped after {done:,} replications. {kept}")

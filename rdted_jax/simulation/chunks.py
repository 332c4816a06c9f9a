"""A study's replications, drawn, sorted and scored a chunk at a time."""

from collections.abc import Iterator
from dataclasses import replace
from threading import Lock

import jax
import numpy as np
from jax.sharding import Mesh

from rdted_jax.core.sample.rows import Data
from rdted_jax.engine import host_sort
from rdted_jax.engine.backend import heaviness
from rdted_jax.engine.chunks import chunk_size, in_parallel
from rdted_jax.errors import InputError
from rdted_jax.inputs.many_datasets import complete_rows
from rdted_jax.options import direction_of, whole_number
from rdted_jax.simulation import devices
from rdted_jax.simulation.drawing import draw_on_host, traceable
from rdted_jax.simulation.plan import Plan
from rdted_jax.simulation.step import Scores

_ONE_DRAW_AT_A_TIME = Lock()  # a user's function need not be safe in threads


def chunk_size_for(plan: Plan, wanted: int | None) -> int:
    """Return the replications that a device holds at once, which are no more than its share."""
    share = -(-plan.replications // jax.device_count())
    if wanted is not None:
        return min(whole_number("chunk_size", wanted, 1), share)
    usual = chunk_size(plan.length * heaviness(plan.spec))
    # Short studies take one of few sizes, and so share their compiled programs.
    return usual if usual <= share else max(5**j for j in range(14) if 5**j <= share)


def scored_chunks(plan: Plan, size: int, first: int = 0) -> Iterator[Scores]:
    """Return the scores of each replication from `first` on, in order, a chunk at a time."""
    mesh = devices.all_devices()
    prepare = _from_host if plan.dgp.host else _from_device

    def run(start: int) -> Scores:
        data, ties = prepare(plan, start, size, mesh)
        scores = devices.SCORE(
            plan.targets,
            data,
            selectors=plan.selectors,
            spec=replace(plan.spec, ties=ties),
            ascending=not plan.spec.ties,
            mesh=mesh,
        )
        return Scores(np.asarray(scores.values)[: plan.replications - start], scores.cells)

    starts = range(first, plan.replications, size * mesh.size)
    # Devices that communicate must all see the chunks in one order.
    return in_parallel(run, starts) if mesh.size == 1 else map(run, starts)


def _from_device(plan: Plan, start: int, size: int, mesh: Mesh) -> tuple[Data, bool]:
    """A chunk, and whether it may have ties. Without them, scoring skips a costly pass."""
    sampler = traceable(plan.dgp.draw)
    drawn = devices.DRAW(sampler, plan.seed, start, size=size, drawing=plan.drawing, mesh=mesh)
    # Work that is queued on unfinished inputs would run on one thread.
    drawn = jax.block_until_ready(drawn)
    if not plan.spec.ties:
        return jax.block_until_ready(devices.PAD(drawn, length=plan.length)), False
    data, ties = devices.SORT(plan.targets.knobs, drawn, length=plan.length, mesh=mesh)
    return data, mesh.size > 1 or bool(np.asarray(ties).any())


def _from_host(plan: Plan, start: int, size: int, mesh: Mesh) -> tuple[Data, bool]:
    def part(position: int) -> host_sort.LaidOut:
        indices = np.minimum(start + position * size + np.arange(size), plan.replications - 1)
        with _ONE_DRAW_AT_A_TIME:
            draws = [draw_on_host(plan.dgp, plan.seed, int(i), plan.drawing) for i in indices]
        try:
            data = jax.tree.map(lambda *columns: np.stack(columns), *draws)
        except ValueError:
            raise InputError("The DGP must return the same columns in every replication.") from None
        if data.cluster is not None:  # a negative code must fail the fit, and not count as missing
            data = data._replace(
                cluster=np.where(data.cluster < 0, plan.spec.clusters, data.cluster)
            )
        data, _ = complete_rows(data._replace(x=data.x - plan.dgp.cutoff))
        return host_sort.lay_out(data, direction_of(plan.dgp.treated), plan.length)

    if mesh.size > 1:
        return devices.from_hosts(lambda position: part(position).data, mesh), True
    data, _, ties = part(0)
    return data, ties

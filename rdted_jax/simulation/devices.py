"""Spreading replications over devices and processes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rdted_jax.core.knobs import Knobs
from rdted_jax.core.sample.device_sort import lay_out, pad_rows
from rdted_jax.core.sample.rows import Data
from rdted_jax.engine.program import Program
from rdted_jax.options import Spec
from rdted_jax.simulation.drawing import Drawing, draw_replication
from rdted_jax.simulation.step import Scores, Targets, score_replication

_SPLIT, _WHOLE = PartitionSpec("replication"), PartitionSpec()


def all_devices() -> Mesh:
    """Return a mesh with one axis over the devices of all processes."""
    return Mesh(np.array(jax.devices()), ("replication",))


def _each_device(function: Callable[..., Any], mesh: Mesh, shared: tuple, split: Any) -> Any:
    """Vmap `function(*shared, item)` over each device's part of `split`, with no communication."""
    if mesh.size == 1:
        return jax.vmap(partial(function, *shared))(split)
    return jax.shard_map(
        lambda shared, split: jax.vmap(partial(function, *shared))(split),
        mesh=mesh,
        in_specs=(_WHOLE, _SPLIT),
        out_specs=_SPLIT,
        check_vma=False,
    )(shared, split)


def draw_chunk(
    sampler: Any,
    seed: Array,
    start: Array,
    *,
    size: int,
    drawing: Drawing,
    mesh: Mesh,
) -> Data:
    """Draw `size` replications on each device, numbered from `start`."""
    indices = start + jax.numpy.arange(size * mesh.size)
    draw = partial(draw_replication, drawing=drawing)
    return _each_device(draw, mesh, (sampler, seed), indices)


def pad_chunk(data: Data, *, length: int) -> Data:
    """Pad each replication. Fused with the drawing, this would keep XLA from vectorising that."""
    return jax.vmap(partial(pad_rows, length=length))(data)


def sort_chunk(packed: Array, data: Data, *, length: int, mesh: Mesh) -> tuple[Data, Array]:
    """Put each replication in the layout, and say which have ties."""

    def arrange(packed: Array, one: Data) -> tuple[Data, Array]:
        knobs = Knobs.unpack(packed)
        one = lay_out(pad_rows(one, length), knobs.cutoff, knobs.direction)
        z = one.x - knobs.cutoff
        return one, jax.numpy.any(z[1:] == z[:-1])

    return _each_device(arrange, mesh, (packed,), data)


def from_hosts(parts: Callable[[int], Data], mesh: Mesh) -> Data:
    """Join each device's `parts(position)`. A process makes only those of its own devices."""
    own = [
        (j, d) for j, d in enumerate(mesh.devices.flat) if d.process_index == jax.process_index()
    ]

    def join(*pieces: Array) -> Array:
        shape = len(pieces[0]) * mesh.size, *pieces[0].shape[1:]
        return jax.make_array_from_single_device_arrays(
            shape, NamedSharding(mesh, _SPLIT), list(pieces)
        )

    with jax.enable_x64(True):
        return jax.tree.map(join, *(jax.device_put(parts(j), device) for j, device in own))


def score_chunk(
    targets: Targets,
    data: Data,
    *,
    selectors: tuple[str, ...],
    spec: Spec,
    ascending: bool,
    mesh: Mesh,
) -> Scores:
    """Score drawn replications, and give every process all the scores."""
    score = partial(score_replication, selectors=selectors, spec=spec, ascending=ascending)
    scores = _each_device(score, mesh, (targets,), data)
    if mesh.size == 1:
        return scores
    return jax.lax.with_sharding_constraint(scores, NamedSharding(mesh, _WHOLE))


# Separate programs, so that studies of different DGPs share the large one. Data stays on device.
DRAW = Program(draw_chunk, chunked=True)
PAD = Program(pad_chunk, chunked=True)
SORT = Program(sort_chunk, chunked=True)
SCORE = Program(score_chunk, chunked=True)

"""Spreading replications over devices and processes."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rdted_jax.core.arrays.flat_tracing import flat_tracing
from rdted_jax.core.sample.device_sort import pad_rows
from rdted_jax.core.sample.rows import Data
from rdted_jax.engine.device_rows import arrange_one
from rdted_jax.engine.hardware import usable_devices
from rdted_jax.engine.program import Program
from rdted_jax.engine.snapshot import Code, Snapshot
from rdted_jax.simulation.drawing import draw_one, key_of
from rdted_jax.simulation.truth import Truth

_SPLIT, _WHOLE = PartitionSpec("replication"), PartitionSpec()


def all_devices() -> Mesh:
    """Return a mesh with one axis over the devices that a study may use."""
    return Mesh(np.array(usable_devices()), ("replication",))


def own_positions(mesh: Mesh) -> list[int]:
    """Return the places in the mesh of this process's devices."""
    return [
        j for j, one in enumerate(mesh.devices.flat) if one.process_index == jax.process_index()
    ]


def from_hosts(parts: Mapping[int, Any], mesh: Mesh) -> Any:
    """Join the records of arrays that each process holds for the positions of its own devices."""
    if mesh.size == 1:
        return parts[0]

    def join(*pieces: Array) -> Array:
        shape = len(pieces[0]) * mesh.size, *pieces[0].shape[1:]
        return jax.make_array_from_single_device_arrays(
            shape, NamedSharding(mesh, _SPLIT), list(pieces)
        )

    with jax.enable_x64(True):
        placed = (jax.device_put(part, mesh.devices.flat[j]) for j, part in parts.items())
        return jax.tree.map(join, *placed)


def to_hosts(data: Data, mesh: Mesh) -> dict[int, Data]:
    """Undo `from_hosts`."""

    def part(position: int, column: Array) -> np.ndarray:
        device = mesh.devices.flat[position]
        shards = column.addressable_shards
        return np.asarray(next(s.data for s in shards if mesh.size == 1 or s.device == device))

    return {j: jax.tree.map(partial(part, j), data) for j in own_positions(mesh)}


def _by_device(function: Callable[..., Any], mesh: Mesh, shared: tuple, split: Any) -> Any:
    """Run `function(*shared, part)` on each device's part of `split`, with no communication."""
    if mesh.size == 1:
        return function(*shared, split)
    return jax.shard_map(
        lambda shared, split: function(*shared, split),
        mesh=mesh,
        in_specs=(_WHOLE, _SPLIT),
        out_specs=_SPLIT,
        check_vma=False,
    )(shared, split)


def _each(function: Callable[..., Any], mesh: Mesh, shared: tuple, split: Any) -> Any:
    """The same for a function of one replication."""
    return _by_device(jax.vmap(function, (*[None] * len(shared), 0)), mesh, shared, split)


def draw_chunk(
    code: Code, params: Any, seed: Array, start: Array, *, size: int, mesh: Mesh
) -> Data:
    """Draw `size` replications on each device, numbered from `start`."""
    indices = start + jax.numpy.arange(size * mesh.size)
    return _each(draw_one, mesh, (code, params, seed), indices)


def first_of_chunk(data: Data, *, count: int) -> Data:
    """Return the first `count` replications."""
    return jax.tree.map(lambda column: column[:count], data)


def pad_chunk(cutoff: Array, data: Data, *, length: int, mesh: Mesh) -> Data:
    """Pad each replication. Fused with the drawing, this would keep XLA from vectorising that."""
    return _each(partial(pad_rows, length=length), mesh, (), _from(cutoff, data))


def sort_chunk(
    cutoff: Array, direction: Array, data: Data, *, length: int, mesh: Mesh
) -> tuple[Data, Array]:
    """Put each replication in the layout, and say which have ties."""
    return _each(partial(arrange_one, length=length), mesh, (direction,), _from(cutoff, data))


def estimate_chunk(
    code: Snapshot, cutoff: Array, seed: Array, start: Array, data: Data, *, mesh: Mesh
) -> Any:
    """Apply a user's estimator to each replication."""

    def one(code: Snapshot, seed: Array, own: tuple[Data, Array]) -> Any:
        return code(own[0], key_of(seed, own[1]))

    indices = start + jax.numpy.arange(len(data.x))
    return _each(one, mesh, (code, seed), (_from(cutoff, data), indices))


def draw(code: Code, params: Any, seed: int, start: int, size: int, mesh: Mesh) -> Data:
    """Run `DRAW`."""
    if not (code.calls_back and mesh.size > 1):
        return DRAW(code, params, seed, start, size=size, mesh=mesh)
    return _apart(
        lambda j, own: DRAW(code, params, seed, start + j * size, size=size, mesh=own), mesh
    )


def estimate(code: Snapshot, cutoff: float, seed: int, start: int, data: Data, mesh: Mesh) -> Any:
    """Run `ESTIMATE`."""
    if not (code.calls_back and mesh.size > 1):
        return ESTIMATE(code, cutoff, seed, start, data, mesh=mesh)
    parts, size = to_hosts(data, mesh), len(data.x) // mesh.size
    return _apart(
        lambda j, own: ESTIMATE(code, cutoff, seed, start + j * size, parts[j], mesh=own), mesh
    )


def _apart(run: Callable[[int, Mesh], Any], mesh: Mesh) -> Any:
    """Run each position's part as if there were one device.

    Across devices, a callback runs in a thread that 64-bit mode does not reach.
    """
    alone = Mesh(np.array(jax.local_devices()[:1]), mesh.axis_names)
    return from_hosts({j: jax.device_get(run(j, alone)) for j in own_positions(mesh)}, mesh)


def _from(cutoff: Array, data: Data) -> Data:
    return data._replace(x=data.x - cutoff)


def score_chunk(
    variants: Any, truth: Truth, made: tuple, *, step: Any, stage: str, mesh: Mesh
) -> Any:
    """Run a stage on the data, or on earlier stages' results."""

    def run(variants: Any, truth: Truth, made: tuple) -> Any:
        with flat_tracing():
            return getattr(step, stage)(variants, truth, *made)

    return _by_device(run, mesh, (variants, truth), made)


def in_stages(run: Any, step: Any, variants: Any, truth: Truth, data: Any, mesh: Mesh) -> Any:
    """Take a step with `run`, which calls `SCORE` or starts it."""
    made: tuple = (data,)
    for stage, reads in step.stages.items():
        made += (run(variants, truth, made[-reads:], step=step, stage=stage, mesh=mesh),)
    return made[-1]


# Separate programs, so that studies of different DGPs share the large one. Data stays on device.
DRAW = Program(draw_chunk, chunked=True)
FIRST = Program(first_of_chunk, chunked=True)
PAD = Program(pad_chunk, chunked=True)
SORT = Program(sort_chunk, chunked=True)
ESTIMATE = Program(estimate_chunk, chunked=True)
SCORE = Program(score_chunk, chunked=True)

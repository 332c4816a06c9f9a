"""Spreading replications over devices and processes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rdted_jax.core.sample.device_sort import pad_rows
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


def score_chunk(
    targets: Targets, data: Data, *, selectors: tuple[str, ...], spec: Spec, mesh: Mesh
) -> Scores:
    """Score drawn replications, and give every process all the scores."""
    score = partial(score_replication, selectors=selectors, spec=spec)
    scores = _each_device(score, mesh, (targets,), data)
    if mesh.size == 1:
        return scores
    return jax.lax.with_sharding_constraint(scores, NamedSharding(mesh, _WHOLE))


# Separate programs, so that studies of different DGPs share the large one. Data stays on device.
DRAW = Program(draw_chunk, chunked=True)
PAD = Program(pad_chunk, chunked=True)
SCORE = Program(score_chunk, chunked=True)


def is_leader() -> bool:
    """Say whether this is the one process that prints and writes."""
    return jax.process_index() == 0


def from_leader(text: str) -> str:
    """Return the leader's `text` on every process."""
    if jax.process_count() == 1:
        return text
    content = np.frombuffer(text.encode(), np.uint8).astype(np.int32)
    length = int(multihost_utils.broadcast_one_to_all(np.int32(len(content))))
    content = multihost_utils.broadcast_one_to_all(np.resize(content, length + 1))
    return np.asarray(content[:length], np.uint8).tobytes().decode()

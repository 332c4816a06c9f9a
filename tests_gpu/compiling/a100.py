"""Compiling for an A100 where there is none, and counting what the result would do there.

It needs JAX's CUDA plug-in, which `make test-gpu-compile` installs. It gives no time.
"""

import re
from collections import Counter
from functools import cache
from math import prod

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_core: 167936
  shared_memory_per_block_optin: 166912 core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 1555200000000 l2_cache_size: 41943040 device_memory_size: 42331013120
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability { major: 8 }
}
platform_name: "CUDA" dnn_version_info { major: 9 minor: 8 } runtime_version { major: 12 minor: 9 }
"""
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%\S+ = (.*?) ([a-z][\w-]*)\(")
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}


@cache
def mesh():
    topology = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1")
    return Mesh(np.array(topology.devices), ("replication",))


def on_gpu(tree):
    """Return the shapes of some arrays, placed on the GPU."""
    sharding = NamedSharding(mesh(), PartitionSpec())

    def shape(value):
        value = value if hasattr(value, "dtype") else jax.typeof(value)
        return jax.ShapeDtypeStruct(value.shape, value.dtype, sharding=sharding)

    return jax.tree.map(shape, tree)


def compiled(function, *arguments):
    return jax.jit(function).lower(*on_gpu(arguments)).compile()


def counts(text):
    """Count a compiled program's work. A loop counts for each of its turns, or once if unknown."""
    bodies = {
        name: body.splitlines()
        for name, body in re.findall(r"^(?:ENTRY )?(%\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S)
    }

    def called(line, role):
        return re.search(rf"{role}=(%[^\s,]+)", line)[1]

    def of(name):
        total = Counter()
        for line in bodies[name]:
            shapes, kind = _INSTRUCTION.match(line).groups()
            if kind == "while":
                turns = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
                body = of(called(line, "body"))
                total += Counter({k: v * int(turns[1] if turns else 1) for k, v in body.items()})
                if not turns:
                    total += of(called(line, "condition")) + Counter(waits=1)
            elif kind == "conditional":  # the host reads which branch to launch
                branches = re.findall(r"%[^\s,}]+", line.partition("_computation")[2])
                total += max(map(of, filter(bodies.get, branches)), key=lambda one: one["launches"])
                total["waits"] += 1
            elif kind == "call":
                total += of(called(line, "to_apply"))
            elif kind not in _FREE:
                inside = bodies[called(line, "calls")] if kind == "fusion" else [line]
                atomic = sum(_adds_atomically(one, bodies) for one in inside)
                total += Counter(launches=1, written=_bytes(shapes), atomic_sums=atomic)
                total.update(f"{one}s" for one in _kinds(inside) if one in ("sort", "scatter"))
        return total

    return of(re.search(r"^ENTRY (%\S+)", text, re.M)[1])


def _kinds(lines):
    return [_INSTRUCTION.match(line)[2] for line in lines]


def _adds_atomically(line, bodies):
    """Integers add to the same total in any order, and floats do not."""
    shapes, kind = _INSTRUCTION.match(line).groups()
    if kind != "scatter" or "unique_indices=true" in line or not re.search(r"\bf\d+\[", shapes):
        return False
    return any(" add(" in one for one in bodies[re.search(r"to_apply=(%[^\s,]+)", line)[1]])


def _bytes(shapes):
    arrays = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shapes)
    return sum(
        int(bits or 8) // 8 * prod(map(int, filter(None, size.split(",")))) for bits, size in arrays
    )

"""Options for XLA's CPU compiler. They are no stable interface, so each is tried before use."""

import os
from functools import cache
from typing import Any

import jax
import numpy as np

from rdted_jax.core.arrays.on_jax import on_cpu, refuse_unoptimized_gpu

_ALWAYS = {
    # For programs made of many small kernels, these two halve the compile time and also run faster.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": 4,  # each part costs time to compile and to load
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
    "xla_disable_hlo_passes": "cse_barrier_expander",  # which would undo `ops.stored`
}
# Handing small kernels to other cores costs more than running them.
_ONE_CORE = {
    "xla_disable_hlo_passes": (
        "cse_barrier_expander,cpu-parallel-task-assigner,tree_reduction_rewriter"
    ),
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_backend_optimization_level": 2,  # the third unrolls more, which pays only on long rows
}


def compiler_options(one_core: bool) -> dict[str, Any]:
    """Return those of our options that this version of XLA accepts."""
    if not on_cpu():
        refuse_unoptimized_gpu()
        return {}
    wanted = _ALWAYS | (_ONE_CORE if one_core else {})
    if "xla_backend_optimization_level" in os.environ.get("XLA_FLAGS", ""):
        wanted.pop("xla_backend_optimization_level", None)
    if _accepts(*(_ALWAYS | _ONE_CORE).items()):
        return wanted
    return dict(filter(_accepts, wanted.items()))


@cache
def _accepts(*options: tuple[str, Any]) -> bool:
    try:
        jax.jit(jax.lax.optimization_barrier).lower(np.float32(0)).compile(dict(options))
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True

"""Options for XLA's CPU compiler. They are no stable interface, so each is tried before use."""

from functools import cache
from typing import Any

import jax
import numpy as np

_ALWAYS = {
    # For programs made of many small kernels, these two halve the compile time and also run faster.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
    "xla_disable_hlo_passes": "cse_barrier_expander",  # which would undo `ops.stored`
}
# Handing small kernels to other cores costs more than running them.
_ONE_CORE = {
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}


def compiler_options(one_core: bool) -> dict[str, Any]:
    """Return those of our options that this version of XLA accepts."""
    wanted = _ALWAYS | (_ONE_CORE if one_core else {})
    return {name: value for name, value in wanted.items() if _accepts(name, value)}


@cache
def _accepts(name: str, value: Any) -> bool:
    try:
        jax.jit(jax.lax.optimization_barrier).lower(np.float32(0)).compile({name: value})
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True

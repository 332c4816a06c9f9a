"""The devices and the CPU cores that this process may use."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from rdted_jax.core.arrays import on_jax
from rdted_jax.forking import require_jax

Result = TypeVar("Result")


def on_cpu() -> bool:
    """Say whether JAX computes on the CPU."""
    require_jax()
    return on_jax.on_cpu()


def cpu_cores() -> int:
    """Count the cores that the scheduler has given to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def usable_devices() -> list[Any]:
    """Return the one device that `jax.default_device` names, or else those of all processes."""
    chosen = jax.default_device.value
    if chosen is None or jax.process_count() > 1:
        return jax.devices()
    return jax.devices(chosen)[:1] if isinstance(chosen, str) else [chosen]


def finished_on_cpu(result: Result) -> Result:
    """Wait for a CPU, which runs work that is queued on unfinished inputs on one thread alone."""
    return jax.block_until_ready(result) if on_cpu() else result


def on_callers_device(function: Callable[..., Result]) -> Callable[..., Result]:
    """Prepare `function` for another thread, which would not see `jax.default_device`."""
    chosen = jax.default_device.value

    def call(*arguments: Any) -> Result:
        with jax.default_device(chosen):
            return function(*arguments)

    return call

"""Refusing at once a matrix of covariates that would not fit in memory."""

from contextlib import suppress
from pathlib import Path

from rdted_jax.errors import InputError

_COPIES = 2.5  # the sorted matrix, the centred one, and some room to work
_SURELY_FITS = 2**27
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_room(rows: int, columns: int) -> None:
    """Raise if a fit with so many rows and columns of covariates would run out of memory."""
    needed = _COPIES * 8 * rows * columns
    if needed > _SURELY_FITS and needed > (free := available_memory()):
        raise InputError(
            f"{columns:,} columns of covariates on {rows:,} rows need about {needed / 1e9:.1f} GB, "
            f"and {free / 1e9:.1f} GB are free. Absorb the factor with most levels with "
            "fixed_effects (--fixed-effects), which builds no indicators."
        )


def available_memory() -> float:
    """Return the bytes that the machine, any container and this process's limit leave free."""
    import psutil

    process = psutil.Process()
    free = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):
        free.append(int(_CONTAINER_LIMIT.read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - process.memory_info().vms)
    return max(min(free), 0)

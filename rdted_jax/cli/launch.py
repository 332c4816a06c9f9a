"""Joining the processes of a study that spans several machines."""

from typing import Any

import rdted_jax as rd


def join_processes(options: dict[str, Any]) -> bool:
    """Pop the launch flags from `options`, connect if they ask, and say if this process leads."""
    import jax

    automatic = options.pop("distributed")
    manual = [options.pop(name) for name in ("coordinator", "num_processes", "process_id")]
    if not automatic and manual == [None] * 3:
        return True
    if not automatic and None in manual:
        raise rd.InputError("--coordinator, --num-processes and --process-id go together.")
    try:
        jax.distributed.initialize(*manual)
    except (ValueError, RuntimeError) as error:
        raise rd.InputError(
            f"Cannot join the other processes ({error}). Outside Slurm or MPI, give --coordinator, "
            "--num-processes and --process-id."
        ) from error
    return jax.process_index() == 0

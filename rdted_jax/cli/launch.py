"""Joining the processes of a study that spans several machines."""

import re
from collections.abc import Callable
from typing import Any

import rdted_jax as rd


def join_processes(options: dict[str, Any], check_outputs: Callable[[], None]) -> bool:
    """Pop the launch flags from `options`, connect if they ask, and say if this process leads.

    The leader alone writes, so it alone checks the outputs.
    """
    automatic, devices = options.pop("distributed"), options.pop("local_devices")
    manual = [options.pop(name) for name in ("coordinator", "num_processes", "process_id")]
    if not automatic and manual == [None] * 3:
        if devices is not None:
            raise rd.InputError("--local-devices goes with --distributed or --coordinator.")
        check_outputs()
        return True
    if not automatic and None in manual:
        raise rd.InputError("--coordinator, --num-processes and --process-id go together.")
    _check(manual[0], manual[1], manual[2], devices)

    import jax

    from rdted_jax.simulation.processes import checked_by_leader, is_leader

    # The service would swallow SIGTERM; a study saves and stops on it by itself.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            coordinator_address=manual[0],
            num_processes=manual[1],
            process_id=manual[2],
            local_device_ids=devices and [int(one) for one in devices.split(",")],
            cluster_detection_method=None if automatic else "deactivate",
        )
    except (ValueError, RuntimeError) as error:
        raise rd.InputError(
            f"Cannot join the other processes ({error}). Outside Slurm or MPI, give --coordinator, "
            "--num-processes and --process-id."
        ) from error
    checked_by_leader(check_outputs)
    return is_leader()


def _check(address: str | None, count: int | None, index: int | None, devices: str | None) -> None:
    port = address and re.fullmatch(r".+:([0-9]{1,5})", address)
    if address is not None and not (port and 0 < int(port[1]) < 2**16):
        raise rd.InputError(
            f"--coordinator needs a host and a port, as in node1:8476, not {address!r}."
        )
    if count is not None and index is not None and index >= count:
        raise rd.InputError(f"--process-id counts from 0, so it must be below {count}.")
    if devices is not None and not re.fullmatch(r"[0-9]+(,[0-9]+)*", devices):
        raise rd.InputError(f"--local-devices takes numbers such as 0,1, not {devices!r}.")

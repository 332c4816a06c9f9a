"""Progress bars for long runs."""

import sys

from tqdm import tqdm

from rdted_jax.simulation.processes import is_leader


def progress_bar(progress: bool | None, name: str, total: int, done: int = 0) -> tqdm:
    """Return a bar on standard error. Unless asked for, it waits until the run has proved long."""
    # In a log file, a line every few seconds is plenty.
    delay, interval = (2, 0.1) if sys.stderr.isatty() else (30, 10)
    return tqdm(
        desc=name,
        total=total,
        initial=done,
        leave=False,
        mininterval=interval,
        delay=0 if progress else delay,
        disable=progress is False or not is_leader(),
    )

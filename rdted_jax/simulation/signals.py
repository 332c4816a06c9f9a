"""Borrowing SIGTERM, and giving it back to a handler that Python may know nothing of."""

import ctypes
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Room for any system's `struct sigaction`, which begins with the handler's address.
_Action = ctypes.c_size_t * 64


@contextmanager
def sigterm_calls(function: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """Call `function` on SIGTERM. Gives a way to run the earlier handler, if any, afterwards."""
    action, library = _Action(), ctypes.CDLL(None) if os.name == "posix" else None
    saved = library is not None and library.sigaction(signal.SIGTERM, None, action) == 0
    previous = signal.signal(signal.SIGTERM, lambda *_: function())

    def pass_on() -> None:
        if action[0] > signal.SIG_IGN if saved else callable(previous):
            signal.raise_signal(signal.SIGTERM)

    try:
        yield pass_on
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)
        if library is not None and saved:
            library.sigaction(signal.SIGTERM, action, None)

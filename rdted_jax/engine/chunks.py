"""Feeding compiled programs from the host, in chunks and on all CPU cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from rdted_jax.engine.program import on_cpu

Item = TypeVar("Item")
Result = TypeVar("Result")


def workers() -> int:
    """Return how many chunks to run at once. XLA barely splits small kernels over CPU cores."""
    if not on_cpu():
        return 2
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process: starting threads would cost as much as a small sweep."""
    return ThreadPoolExecutor(workers(), thread_name_prefix="rdted")


def in_background(function: Callable[[], None]) -> None:
    """Start work ahead of any later chunks. Nothing waits for it, or sees its errors."""
    _pool(os.getpid()).submit(function)


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map `function` over `items` in threads, in order, with a bounded number in flight.

    The items themselves are made in the caller's thread.
    """
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(_pool(os.getpid()).submit(function, item))
            if len(pending) > 2 * workers():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def chunk_size(weight: int) -> int:
    """Return how many items of `weight` rows to vmap at once: a CPU wants them in its cache."""
    # Not a power of two: arrays a whole number of pages apart evict each other from the cache.
    return max(1, (128_000 if on_cpu() else 8_000_000) // weight)

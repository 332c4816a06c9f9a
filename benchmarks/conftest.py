"""Timing beside a peer, and the table that `make bench` prints. No benchmark asserts a time."""

import os
import platform
import statistics
import time
from importlib.metadata import version

import jax
import pytest
from pytest_benchmark.plugin import get_cpu_info

# On a GPU, this process must leave memory for the commands that it starts.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
RATIOS, FIGURES = [], []
PACKAGES = ("rdted-jax", "jax", "numpy", "rdrobust", "rdrobust-rust")


def seconds(function):
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


@pytest.fixture
def race(benchmark):
    """Time `ours` and `peer` in alternation, so that a machine's drift cancels in their ratio."""

    def run(name, ours, peer, must=None, goal=None, rounds=9, calls=1, warm=True):
        first = seconds(ours) if warm else None
        peers = []
        benchmark.pedantic(
            lambda: [jax.block_until_ready(ours()) for _ in range(calls)],
            setup=lambda: peers.append(sum(seconds(peer) for _ in range(calls))),
            rounds=rounds,
        )
        times = benchmark.stats.stats.data
        ratio = statistics.median(theirs / mine for theirs, mine in zip(peers, times, strict=True))
        row = {
            "name": name, "ours": statistics.median(times) / calls,
            "peer": statistics.median(peers) / calls, "ratio": ratio, "must": must, "goal": goal,
            "first": first,
        }  # fmt: skip
        benchmark.extra_info.update(row)
        RATIOS.append(row)

    return run


@pytest.fixture
def figure():
    """Record a measurement that has no peer."""
    return lambda name, value: FIGURES.append(f"{name:<58}{value}")


def pytest_terminal_summary(terminalreporter):
    write = terminalreporter.write_line
    terminalreporter.section("speed as a ratio to the peer")
    processor = get_cpu_info().get("brand_raw")
    write(f"{processor}, {os.cpu_count()} cores; JAX on {jax.devices()[0].device_kind}")
    write(
        ", ".join([f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in PACKAGES)])
    )
    write(f"\n{'workload':<46}  ours, ms  peer, ms   ratio  must  goal  first call")
    for row in RATIOS:
        must, goal = (f"{row[key]:.3g}" if row[key] else "" for key in ("must", "goal"))
        first = f"{row['first']:.1f} s" if row["first"] else ""
        missed = "  MISSED" if row["must"] and row["ratio"] < row["must"] else ""
        write(
            f"{row['name']:<46}{1e3 * row['ours']:>10.2f}{1e3 * row['peer']:>10.2f}"
            f"{row['ratio']:>8.2f}{must:>6}{goal:>6}  {first}{missed}"
        )
    write("\n" + "\n".join(FIGURES))

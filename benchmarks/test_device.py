"""Workloads large enough to fill a GPU, beside Rust on all cores, with the device's busy share.

The targets are for an H100 in float64. Without a GPU the workloads shrink, and have no target.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
import rdrobust_rust as rust
from numpy.testing import assert_allclose
from rdrobust import rdrobust_RDsenate

import rdted_jax as rd

pytestmark = [pytest.mark.device, pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")]
ON_GPU = jax.default_backend() == "gpu"
SHRINK = 1 if ON_GPU else 64
PEER_DATASETS = 1000


def best_seconds(function, rounds=3):
    def once():
        start = time.perf_counter()
        function()
        return time.perf_counter() - start

    return min(once() for _ in range(rounds))


def busy_seconds(function):
    """The time during one call in which a kernel or a transfer was running on the GPU."""
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            function()
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    streams = [
        line
        for plane in profile.planes
        for line in plane.lines
        if "GPU" in plane.name and line.name.startswith("Stream")
    ]
    busy, reached = 0, 0
    for start, end in sorted((one.start_ns, one.end_ns) for s in streams for one in s.events):
        busy, reached = busy + max(end - max(start, reached), 0), max(reached, end)
    return busy / 1e9


@pytest.fixture
def row(figure):
    """Record our time and Rust's, in `unit`, for each of the items that their calls handle."""

    def record(name, ours, items, peer, peer_items, unit, must, goal):
        first, wall = best_seconds(ours, 1), best_seconds(ours)
        scale = {"µs": 1e6, "ms": 1e3}[unit]
        each, theirs = scale * wall / items, scale * best_seconds(peer) / peer_items
        text = f"{each:.3g} {unit}; Rust {theirs:.3g} {unit}, {theirs / each:.3g}×"
        text += f"; first call {first:.1f} s"
        if ON_GPU:
            text += f"; busy {busy_seconds(ours) / wall:.0%}; must {must}, goal {goal}"
            text += "  MISSED" if each > must else ""
        figure(name, text)

    return record


def normal_in_jax(key, n):
    x, noise = jax.random.normal(key, (2, n))
    return x + (x >= 0) * (1 + x) + noise, x


def simulated(*shape):
    rng = np.random.default_rng(0)
    x = rng.uniform(-5, 5, shape)
    return np.where(x < 0, x, 2 - x) + np.sin(x) / 10 + rng.normal(size=shape), x


# Name: the design, its options, its replications, and the must and the goal in microseconds.
STUDIES = {
    "dgp2": ("dgp2", {}, 1 << 20, 0.32, 0.15),
    "five selectors": (
        "dgp2",
        {"bwselect": ["reg0", "reg1", "mean", "deriv", "both"]},
        1 << 19,
        0.5,
        0.25,
    ),
    "a user's JAX design": (
        rd.DGP(normal_in_jax, lambda x: 1 + x),
        {"delta": 0.5},
        1 << 19,
        0.5,
        0.25,
    ),
    "clustered": ("clustered", {}, 1 << 20, 0.9, 0.4),
    "like the Senate data": (None, {}, 1 << 18, 0.9, 0.4),
    "honest": ("dgp2", {"method": "honest"}, 1 << 17, 2.5, 1),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_study(row, name):
    """Rust gets ready data, and makes one ordinary fit of each dataset."""
    design, options, replications, must, goal = STUDIES[name]
    design = design or rd.fit("vote", "margin", data=rdrobust_RDsenate()).as_dgp()
    frames = [rd.draw(design, replication=j) for j in range(PEER_DATASETS)]
    columns = {key: np.stack([1.0 * frame[key] for frame in frames]) for key in frames[0]}
    clusters = {"cluster": columns["cluster"], "vce": "cr1"} if "cluster" in columns else {}
    peer = partial(rust.rdrobust_batch, columns["y"], columns["x"], **clusters)
    count = replications // SHRINK

    def ours():
        return rd.simulate(design, replications=count, progress=False, **options).table()

    row(f"study, {name}: each replication", ours, count, peer, PEER_DATASETS, "µs", must, goal)
    assert ours().query("metric == 'effect_coverage'").value.between(0.8, 1).all()


def test_a_batch_of_host_arrays(row):
    y, x = simulated((1 << 16) // SHRINK, 1000)
    ours = partial(rd.fit_many, y, x)
    peer = partial(rust.rdrobust_batch, y[:PEER_DATASETS], x[:PEER_DATASETS])
    row("fit_many of host arrays: each dataset", ours, len(x), peer, PEER_DATASETS, "µs", 2, 1)
    expected = [fit["coef"][1] for fit in peer()]
    assert_allclose(ours().estimate_bc[:PEER_DATASETS, 0], expected, rtol=1e-6)


def test_a_long_fit(row):
    y, x = simulated(20_000_000 // SHRINK)
    ours, peer = partial(rd.fit, y, x), partial(rust.rdrobust, y, x)
    row(f"fit of {len(x):,} rows", ours, 1, peer, 1, "ms", 120, 60)
    assert_allclose(ours().estimate_bc[0], peer()["coef"][1], rtol=1e-6)


def test_a_long_sweep(row):
    """Rust's time is that of four of the bandwidths, scaled up."""
    (y, x), grid = simulated(1_000_000), np.linspace(0.25, 3, 100_000 // SHRINK)
    some = np.linspace(0, len(grid) - 1, 4).astype(int)

    def ours():
        return rd.sweep(y, x, h=grid, b=1.6 * grid, backend="jax").tidy()

    def peer():
        return [rust.rdrobust(y, x, h=h, b=1.6 * h)["se"][2] for h in grid[some]]

    name = f"sweep of {len(grid):,} bandwidths, a million rows"
    row(name, ours, 1, peer, len(some) / len(grid), "ms", 30, 12)
    assert_allclose(ours().effect_std_error[some], peer(), rtol=1e-6)


ON_CORES = """
import os, sys, time
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
import rdted_jax as rd
for _ in range(2):
    start = time.perf_counter()
    study = rd.simulate("dgp2", replications=1 << 17, progress=False)
print(time.perf_counter() - start, study.table().value[0])
"""


def test_a_cpu_study_on_many_cores(figure):
    if not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 16:
        pytest.skip("needs 16 cores, and Linux")

    def run(cores):
        command, settings = [sys.executable, "-c", ON_CORES, cores], {"JAX_PLATFORMS": "cpu"}
        return map(float, subprocess.check_output(command, env=os.environ | settings).split())

    (few, expected), (many, found) = run("2"), run("16")
    text = f"{few / many:.2g}×; must 5, goal 7" + ("  MISSED" if few / many < 5 else "")
    figure("CPU study on 16 cores, over its speed on 2", text)
    assert found == pytest.approx(expected)

"""Whole processes: start-up, peak memory and growth with n."""

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pyarrow
import pyarrow.csv
import pytest
import rdrobust

RDTED = [sys.executable, "-m", "rdted_jax"]
PEER = (
    "import pandas, rdrobust, sys; d = pandas.read_csv(sys.argv[1]); "
    "print(rdrobust.rdrobust(d.vote, d.margin))"
)
# A forked child would count this large process's memory as its own, so a small one starts it.
LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def run(arguments, cache):
    environment = os.environ | {"RDTED_CACHE_DIR": str(cache)}
    return subprocess.run(
        arguments, env=environment, capture_output=True, text=True, check=True
    ).stdout


def measured(arguments, cache):
    start = time.perf_counter()
    printed, peak = (
        run([sys.executable, "-c", LAUNCHER, *arguments], cache).rstrip().rsplit("\n", 1)
    )
    gigabytes = int(peak) / (1e9 if sys.platform == "darwin" else 1e6)
    return printed, f"{time.perf_counter() - start:.1f} s, {gigabytes:.2f} GB"


@pytest.mark.parametrize("which, must", [("first", 1 / 3), ("later", 1 / 1.5)])
def test_start_up(race, tmp_path, which, must):
    path = tmp_path / "senate.csv"
    rdrobust.rdrobust_RDsenate().to_csv(path, index=False)

    def ours():
        cache = tempfile.mkdtemp(dir=tmp_path) if which == "first" else tmp_path
        return run([*RDTED, "fit", path, "--y=vote", "--x=margin"], cache)

    def peer():
        return run([sys.executable, "-c", PEER, path], "")

    assert "7.41413" in ours() and "7.414" in peer()
    race(f"rdted fit, {which} run, against a script", ours, peer, must, rounds=5, warm=False)


def test_replicate(figure, tmp_path):
    printed, cost = measured([*RDTED, "replicate"], tmp_path)
    figure("rdted replicate, compiling included", cost)
    assert printed.count("published cells") == 4


def test_a_million_replications(figure, tmp_path):
    printed, cost = measured(
        [*RDTED, "simulate", "dgp2", "--replications=1000000", "--json"], tmp_path
    )
    figure("rdted simulate, a million replications", cost)
    assert 0.9 < json.loads(printed)["table"][0]["value"] < 0.95


@pytest.mark.parametrize("n", [1_000_000, 10_000_000])
def test_growth(figure, tmp_path, n):
    rng, path = np.random.default_rng(0), tmp_path / "simulated.csv"
    x = rng.uniform(-5, 5, n)
    pyarrow.csv.write_csv(pyarrow.table({"y": x + 2 * (x >= 0) + rng.normal(size=n), "x": x}), path)
    for which in ("first", "later"):
        printed, cost = measured([*RDTED, "fit", path, "--y=y", "--x=x", "--json"], tmp_path)
        figure(f"rdted fit, {n:,} rows of CSV, {which} run", cost)
    path.unlink()
    assert json.loads(printed)["estimate"][0] == pytest.approx(2, abs=0.05)

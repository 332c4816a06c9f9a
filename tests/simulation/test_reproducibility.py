"""One seed gives one table, however the work is split or interrupted."""

import json
import socket
import subprocess
import time

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support.processes import COMMAND, environment, run

STUDY = [*COMMAND, "simulate", "dgp3", "--replications=6001", "--seed=7", "--p=2"]


def start(arguments):
    return subprocess.Popen(
        list(map(str, arguments)), env=environment(), stdout=subprocess.PIPE, text=True
    )


@pytest.fixture(scope="module")
def assert_reproduced(tmp_path_factory):
    path = tmp_path_factory.mktemp("plain") / "table.csv"
    run([*STUDY, "--csv", path])

    def check(other):
        columns = ["value", "mc_se", "failed"]
        assert_allclose(pd.read_csv(other)[columns], pd.read_csv(path)[columns], rtol=1e-10)

    return check


def test_killed_and_resumed_on_three_devices(tmp_path, assert_reproduced):
    checkpoint, table = tmp_path / "study.json", tmp_path / "table.csv"
    arguments = [*STUDY, "--checkpoint", checkpoint, "--csv", table]
    with start([*arguments, "--chunk-size=7"]) as process:
        deadline = time.monotonic() + 300
        while not checkpoint.exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.005)
        process.kill()
    assert 0 < json.loads(checkpoint.read_text())["done"] < 6001 and not table.exists()
    run([*arguments, "--chunk-size=50"], XLA_FLAGS="--xla_force_host_platform_device_count=3")
    assert_reproduced(table)


def test_two_processes_on_loopback(tmp_path, assert_reproduced):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    common = [*STUDY, "--coordinator", address, "--num-processes=2", "--checkpoint", tmp_path / "c"]
    processes = [
        start([*common, "--process-id", i, "--csv", tmp_path / f"{i}.csv"]) for i in (0, 1)
    ]
    try:
        printed = [process.communicate(timeout=300)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0]
    assert "region_coverage" in printed[0] and "region_coverage" not in printed[1]
    assert not (tmp_path / "1.csv").exists()
    assert_reproduced(tmp_path / "0.csv")

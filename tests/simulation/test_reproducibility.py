"""One seed gives one table, however the work is split or interrupted."""

import json
import runpy
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rdted_jax as rd
from examples.own_dgp import on_host
from tests.support.data import ROOT
from tests.support.processes import COMMAND, UNOPTIMIZED, environment, run

REPLICATIONS = 3001
DESIGNS = {"dgp3": "dgp3", f"{ROOT}/examples/own_dgp.py:on_host": on_host}


def study(design):
    # At a given h, far less is compiled, and the work is split no differently.
    return [*COMMAND, "simulate", design, f"--replications={REPLICATIONS}", "--seed=7", "--h=1"]


def start(arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        list(map(str, arguments)), env=environment(XLA_FLAGS=UNOPTIMIZED), **pipes
    )


def wait_for(path, process):
    deadline = time.monotonic() + 300
    while not path.exists() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.005)


def assert_reproduced(path, design):
    columns = ["value", "mc_se", "failed"]
    expected = rd.simulate(DESIGNS[design], replications=REPLICATIONS, seed=7, h=1).table()
    assert_allclose(pd.read_csv(path)[columns], expected[columns], rtol=1e-9, atol=1e-14)


def test_killed_and_resumed_on_three_devices(tmp_path):
    checkpoint, table = tmp_path / "study.json", tmp_path / "table.csv"
    arguments = [*study("dgp3"), "--checkpoint", checkpoint, "--csv", table]
    with start([*arguments, "--chunk-size=2"]) as process:
        wait_for(checkpoint, process)
        process.kill()
    assert 0 < json.loads(checkpoint.read_text())["done"] < REPLICATIONS and not table.exists()
    run(
        [*arguments, "--chunk-size=50"],
        XLA_FLAGS=f"{UNOPTIMIZED} --xla_force_host_platform_device_count=3",
    )
    assert_reproduced(table, "dgp3")


TABLE = """
import rdted_jax as rd
from tests.support.studies import LINES_IN_JAX, ON_HOST, STEP, means

def fragile(data):
    if 0.8 < data.x[0] < 0.9:
        raise ValueError(f"é at {data.x[0]:.3f}")
    return means(data)

methods = {"jax": LINES_IN_JAX, "fragile": rd.Estimator(fragile, host=True), "ours": {"h": 0.5}}
"""


@pytest.mark.parametrize("processes", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_table_with_estimators_over_devices_and_processes(tmp_path, processes):
    script, path = tmp_path / "table.py", tmp_path / "draws.csv"
    script.write_text(TABLE, encoding="utf-8")
    arguments = [*COMMAND, "simulate", f"{script}:STEP", f"{script}:ON_HOST", "--n=200", "--json"]
    arguments += ["--methods", f"{script}:methods", "--grid=tau=0,1", "--replications=53"]
    arguments += ["--delta=0.2", "--chunk-size=4", "--draws", path]
    launches = [[]]
    if processes > 1:
        joining = ["--coordinator", free_address(), "--num-processes=2", "--process-id"]
        launches = [[*joining, i] for i in range(2)]
    flags = f"{UNOPTIMIZED} --xla_force_host_platform_device_count=2"
    with ThreadPoolExecutor(2) as pool:
        printed, *_ = pool.map(lambda own: run(arguments + own, ROOT, XLA_FLAGS=flags), launches)
    names = runpy.run_path(str(script))
    options = dict(methods=names["methods"], grid={"tau": [0, 1]}, delta=0.2, keep=True)
    with pytest.warns(rd.RDWarning, match="ValueError: é"):
        expected = rd.simulate([names["STEP"], names["ON_HOST"]], 200, 53, **options)
    assert_allclose(pd.read_csv(path).effect, expected.draws().effect, rtol=1e-9)
    failures = json.loads(printed[printed.index("{") :])["failures"]
    assert [one["message"] for one in failures] == expected.failures().message.tolist()


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_two_processes_on_loopback_stop_on_sigterm_and_resume(tmp_path, design):
    checkpoint = tmp_path / "study.json"

    def launch(*flags, interrupt=False):
        common = [*study(design), "--coordinator", free_address(), "--num-processes=2", *flags]
        # Only the leader's folder exists, as on machines that share no disk.
        processes = [
            start(
                [
                    *common,
                    "--process-id",
                    i,
                    "--checkpoint",
                    folder / "study.json",
                    "--csv",
                    folder / "table.csv",
                ]
            )
            for i, folder in enumerate((tmp_path, tmp_path / "absent"))
        ]
        try:
            if interrupt:
                wait_for(checkpoint, processes[0])
                processes[1].send_signal(signal.SIGTERM)
            return [
                (*process.communicate(timeout=300), process.returncode) for process in processes
            ]
        finally:
            for process in processes:
                process.kill()

    leader, other = launch("--chunk-size=2", interrupt=True)
    done = json.loads(checkpoint.read_text())["done"]
    assert leader[2] == other[2] == 143 and f"stopped after {done:,} replications" in leader[1]
    leader, other = launch()
    assert leader[2] == other[2] == 0 and 0 < done < REPLICATIONS
    assert "region_coverage" in leader[0] and "region_coverage" not in other[0]
    assert_reproduced(tmp_path / "table.csv", design)

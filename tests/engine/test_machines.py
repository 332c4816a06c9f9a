"""Decisions about devices, memory and signals, on platforms that are faked."""

import signal
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import rdted_jax as rd
from rdted_jax.cli import launch
from rdted_jax.engine import backend, chunks, jax_runner
from rdted_jax.engine.runner import NUMPY
from rdted_jax.inputs import memory
from rdted_jax.simulation.plan import make_plan
from tests.support.processes import run


@pytest.mark.parametrize(
    "platform, compiles", [("cpu", [0, 0, 1]), ("gpu", [0, 0, 1]), ("tpu", [0, 0, 0])]
)
def test_when_auto_compiles(monkeypatch, platform, compiles):
    monkeypatch.setattr(backend, "_compiled_lengths", set())
    monkeypatch.setattr(backend, "_platform", lambda: platform)
    runners = [backend.choose_runner("auto", object(), cost) for cost in (0.001, 0.5, 1000)]
    assert [runner is not NUMPY for runner in runners] == compiles
    assert backend.choose_runner("jax", object(), 0.001) is not NUMPY


def test_small_work_never_asks_for_a_device(monkeypatch):
    """Asking starts JAX, which takes most of a GPU's memory."""
    monkeypatch.setattr(backend, "_platform", lambda: pytest.fail("JAX was started"))
    monkeypatch.setattr(backend, "_spent", {})
    monkeypatch.setattr(backend, "_compiled_lengths", set())
    y, x = np.random.default_rng(0).normal(size=(2, 1_000_000))
    for _ in range(30):
        rd.fit(y[:1000], x[:1000])
    rd.fit_many(y[:50_000].reshape(50, -1), x[:1000]), rd.sweep(y, x, h=np.linspace(0.1, 1, 99))
    assert "effect" in rd.fit(y, x).summary()
    assert not backend.moves_to_gpu("numpy", 10**8, 1, 0)


def test_a_huge_fit_goes_to_a_gpu_that_has_room_for_it(monkeypatch):
    monkeypatch.delenv("XLA_FLAGS")
    monkeypatch.setattr(backend, "_platform", lambda: "gpu")
    monkeypatch.setattr(backend, "_compiled_lengths", set())
    monkeypatch.setattr("rdted_jax.engine.memory.free_bytes", lambda: 16e9)
    asked = [(10**7, 1), (2 * 10**7, 1), (10**7, 2), (2 * 10**6, 17), (10**9, 1)]
    assert [backend.moves_to_gpu("auto", *shape, 0) for shape in asked] == [0, 1, 1, 0, 0]
    assert backend.choose_runner("auto", object(), 9, (10**9, 1)) is NUMPY
    monkeypatch.setattr(backend, "_platform", lambda: "cpu")
    assert not backend.moves_to_gpu("auto", 2 * 10**7, 1, 0)


def test_chunks_grow_where_many_cores_have_much_to_do(monkeypatch):
    monkeypatch.setattr(chunks, "cpu_cores", lambda: 16)
    assert [chunks.chunk_size(1024, count) for count in (1000, 10**5)] == [125, 500]
    monkeypatch.setattr(chunks, "cpu_cores", lambda: 2)
    assert chunks.chunk_size(1024, 10**7) == 125


@pytest.mark.parametrize(
    "variables, mpi4py, method",
    [
        (["OMPI_COMM_WORLD_SIZE"], True, "mpi4py"),
        (["MPI_LOCALNRANKS"], True, "mpi4py"),
        (["OMPI_COMM_WORLD_SIZE", "OMPI_MCA_orte_hnp_uri"], False, None),
        (["SLURM_JOB_ID"], True, None),
        (["OMPI_COMM_WORLD_SIZE"], False, "refused"),
    ],
)
def test_how_the_other_processes_are_found(monkeypatch, variables, mpi4py, method):
    asked = {}
    for name in variables:
        monkeypatch.setenv(name, "2")
    monkeypatch.setattr(launch, "find_spec", lambda _: mpi4py)
    monkeypatch.setattr(jax.distributed, "initialize", lambda **options: asked.update(options))
    flags = dict.fromkeys(["local_devices", "coordinator", "num_processes", "process_id"])
    if method == "refused":
        with pytest.raises(rd.InputError, match="pip install mpi4py"):
            launch.join_processes(flags | {"distributed": True}, list)
    else:
        assert launch.join_processes(flags | {"distributed": True}, list)
        assert asked["cluster_detection_method"] == method


def test_covariates_shrink_a_chunk(monkeypatch):
    monkeypatch.setattr(chunks, "on_cpu", lambda: False)

    def stop(weight, _count):
        raise StopIteration(weight)

    def weight(function, *columns, **options):
        with pytest.raises(StopIteration) as caught:
            function(*columns, **options, backend="jax")
        return caught.value.value

    def size(k):
        def draw(rng, n):
            return dict(y=np.ones(n), x=np.ones(n), covariates=np.ones((n, k)))

        design = rd.DGP(draw, lambda x: x, host=True)
        return make_plan(design, 1000, 10**6, 0, options={}).points[0].source.size

    assert (size(1), size(39)) == (16384, 1024)
    monkeypatch.setattr(jax_runner, "chunk_size", stop)
    y, x, *z = np.random.default_rng(0).normal(size=(13, 1000))
    z = np.transpose(z)
    assert weight(rd.fit_many, y[None], x, covariates=z) == 3 * weight(rd.fit_many, y[None], x)
    assert weight(rd.sweep, y, x, covariates=z) == 3 * 1024


@pytest.mark.parametrize(
    "membership, files",
    [
        ("0::/", {"memory.max": 10**9}),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 10**9, "c/memory.max": 1}),
        ("3:cpu:/c\n2:memory:/a/b", {"memory/a/b/memory.limit_in_bytes": 10**9}),
        ("2:memory:/docker/unseen\n0::/", {"memory/memory.limit_in_bytes": 10**9}),
    ],
)
def test_limits_of_control_groups(tmp_path, monkeypatch, membership, files):
    import psutil

    for name, content in (files | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=10**8, vms=0))
    assert memory.available_memory() == 9 * 10**8


@pytest.mark.skipif(sys.platform == "win32", reason="faulthandler cannot register signals there")
@pytest.mark.parametrize("during", [False, True])
def test_a_sigterm_handler_from_c_is_given_back(during):
    script = f"""
import faulthandler, signal, sys
from rdted_jax.simulation.processes import watching_for_sigterm
faulthandler.register(signal.SIGTERM, sys.stdout)
try:
    with watching_for_sigterm(True):
        {during} and signal.raise_signal(signal.SIGTERM)
except SystemExit as stop:
    print(stop.code, flush=True)
signal.raise_signal(signal.SIGTERM)
"""
    printed = run([sys.executable, "-c", script])
    assert printed.count("most recent call first") == 1 + during
    assert (str(128 + signal.SIGTERM) in printed.split()) == during


def test_draws_ignore_the_callers_random_settings():
    script = """
import jax, rdted_jax as rd
own = rd.DGP(lambda key, n: (*jax.random.normal(key, (2, n)),), lambda x: x)
print([rd.draw(design, n=9, seed=2**40 + 5).y.sum() for design in ("fuzzy", own)])
"""
    settings = dict(JAX_THREEFRY_PARTITIONABLE="0", JAX_RANDOM_SEED_OFFSET="7")
    command = [sys.executable, "-c", script]
    assert run(command, **settings, JAX_DEFAULT_PRNG_IMPL="rbg") == run(command)


@pytest.mark.parametrize("seed", [0, 5, 2**31, 2**40 + 5, 2**63 - 1])
def test_a_seeds_key_is_the_usual_one(x64, seed):
    from rdted_jax.engine.program import seed_key

    assert seed_key(seed) == jax.random.key(seed)

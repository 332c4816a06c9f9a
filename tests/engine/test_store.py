"""Stored programs: used again only where they are right, and never the cause of a failure."""

import json
import os
import shutil
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import rdted_jax as rd
from rdted_jax.core.sample import device_sort
from rdted_jax.engine import executable, jax_runner, naming, store, tasks
from rdted_jax.engine.program import Program
from tests.support.compiles import compiles
from tests.support.data import ROOT
from tests.support.processes import UNOPTIMIZED, run

posix = pytest.mark.skipif(not hasattr(os, "getuid"), reason="Windows has other permissions")
COV, WINDOW = np.eye(2), np.array([-1.0, 1.0])
COUNTING = """
import json, jax, numpy as np
before, steps = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda name, _, **k: steps.append(name))
import rdted_jax as rd
value = {}
assert before == {{name: jax.config.values[name] for name in before}}
print(json.dumps([value, sum("/compile/" in name for name in steps)]))
"""


@contextmanager
def without_jaxs_cache():
    shared = jax.config.jax_compilation_cache_dir
    compilation_cache.set_cache_dir(None), compilation_cache.reset_cache()
    try:
        yield
    finally:
        compilation_cache.set_cache_dir(shared), compilation_cache.reset_cache()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RDTED_CACHE_DIR", str(tmp_path / "cache"))
    with without_jaxs_cache():
        yield store.folder()


def root(alpha=0.05):
    """Run a small program of ours as a new process would, and count what that compiles."""
    with compiles() as names:
        value = Program(tasks.band_critical_value)(COV, WINDOW, alpha, None)
    return float(value), names.count("jit(band_critical_value)")


def in_a_process(expression, **settings):
    script = COUNTING.format(expression)
    return json.loads(run([sys.executable, "-c", script], **{"XLA_FLAGS": UNOPTIMIZED} | settings))


def test_a_second_process_traces_and_compiles_nothing(folder):
    work = """[
        rd.simulate("fuzzy", 300, 20, h=3).table().value.tolist(),
        rd.fit_many(*np.sin(np.arange(594).reshape(2, 3, 99)), h=2, backend="jax").cov.sum(),
    ]"""
    (first, steps), (again, none) = in_a_process(work), in_a_process(work)
    assert again == first and steps > 20 and none == 0


@pytest.mark.slow
def test_other_source_never_gets_a_stored_program(folder, tmp_path):
    copy = shutil.copytree(ROOT / "rdted_jax", tmp_path / "copy/rdted_jax")
    path, draw = copy / "simulation/dgps.py", 'rd.draw("dgp2", 9).x[0]'
    settings = {"cwd": copy.parent, "PYTHONDONTWRITEBYTECODE": "1"}
    first, _ = in_a_process(draw, **settings)
    # This process imports the old source, and then finds the new one on disk.
    edit = f"(t := open({str(path)!r}).read()) and open({str(path)!r}, 'w').write"
    edit += "(t.replace('low: float = -5', 'low: float = -6'))"
    assert in_a_process(f"rd.draw and {edit} and {draw}", **settings)[0] == first
    assert in_a_process(draw, **settings)[0] == pytest.approx(first - 1)
    back = edit.replace("-5', 'low: float = -6", "-6', 'low: float = -5")
    assert in_a_process(f"rd.draw and {back} and {draw}", **settings)[0] == pytest.approx(first - 1)


def test_nothing_is_stored_once_the_source_has_changed(folder, monkeypatch):
    assert naming.name_of(1)
    monkeypatch.setattr(naming, "IMPORTED_AT", 0)
    assert root()[1] == root()[1] == 1 and not folder.exists()


def test_a_name_changes_with_all_that_a_program_depends_on(monkeypatch):
    config = rd.fit("y", "x", data=rd.draw("dgp2")).settings.config(False, (), False, False)
    parts = [config, replace(config, kernel="uniform"), 1, 1.0, True, "1", (1,), [1], tasks.fit_one]
    parts += [tasks.fit_batch, jax.tree.structure((0, None)), jax.tree.structure((None, 0))]
    parts += [jax_runner._packing(task, True).function for task in (tasks.fit_one, tasks.fit_batch)]
    names = [*map(naming.name_of, parts)]
    for change in (
        lambda: monkeypatch.setattr(naming, "_processor", lambda: ["another"]),
        lambda: monkeypatch.setattr(naming.jaxlib, "__version__", "9"),
        lambda: monkeypatch.setattr(naming.np, "__version__", "9"),
        lambda: monkeypatch.setattr(jax, "default_backend", lambda: "gpu"),
        lambda: monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
    ):
        change()
        names.append(naming.name_of(config))
    with jax.default_matmul_precision("bfloat16"):
        names.append(naming.name_of(config))
    assert len(set(names)) == len(names) and naming.name_of(config) == names[-2]
    for foreign in (root, np.zeros(2), object(), [lambda: 0], pytest.ExitCode):
        with pytest.raises(naming.NotOursError):
            naming.name_of(foreign)


def test_nothing_of_a_users_function_or_data_is_stored(folder):
    secret = np.random.default_rng(0).normal(size=500)
    hidden = jax.jit(lambda x: x + secret)

    def draw(key, n):
        x, noise = jax.random.normal(key, (2, n))
        return hidden(noise), x

    def estimator(data):
        return {"estimate": hidden(data.y).mean()}

    like = rd.fit(secret, np.linspace(-1, 1, 500), h=1).as_dgp()
    for design in (rd.DGP(draw, lambda x: secret[0] + 0 * x), like):
        rd.draw(design, 500)
    assert not folder.exists()
    rd.simulate(like, replications=3, method=rd.Estimator(estimator))
    assert not any(secret[7].tobytes() in entry.read_bytes() for entry in folder.glob("*"))


def test_a_program_is_split_for_the_cores_of_the_job_that_runs_it(folder, monkeypatch):
    def compiled(cores, chunked):
        monkeypatch.setattr(executable, "cpu_cores", lambda: cores)
        with compiles() as names:
            Program(device_sort.pad_rows, chunked)(np.zeros(1 << 16), length=1 << 17)
        return len([name for name in names if "pad_rows" in name])

    assert [compiled(cores, False) for cores in (1, 16, 16, 1)] == [1, 1, 0, 0]
    assert [compiled(cores, True) for cores in (1, 16)] == [1, 0]


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.setenv("RDTED_CACHE_DIR", "~/x")
    assert store.folder().parent == tmp_path / "x"


def test_a_program_with_a_callback_is_not_stored(folder):
    def through(function):
        shape = jax.ShapeDtypeStruct((), np.float32)
        return float(Program(lambda x: jax.pure_callback(function, shape, x))(np.float32(2)))

    assert [through(np.square), through(np.negative)] == [4, -2] and not folder.exists()


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "renamed", "unloadable"])
def test_a_damaged_entry_is_replaced(folder, damage, monkeypatch):
    (expected, _), loaded = root(), executable._loaded
    [entry] = folder.iterdir()
    assert root() == (expected, 0) and root(0.1)[0] < expected
    whole = entry.read_bytes()
    if damage == "unloadable":
        monkeypatch.setattr(executable, "_loaded", lambda *_: 1 / 0)
    elif damage == "renamed":
        store.write("other", whole[32:])
        (folder / "other.program").replace(entry)
    else:
        flipped = whole[:-900] + bytes([whole[-900] ^ 1]) + whole[-899:]
        entry.write_bytes({"cut": whole[:-99], "flipped": flipped, "empty": b""}[damage])
    assert root() == (expected, 1)
    monkeypatch.setattr(executable, "_loaded", loaded)
    assert root() == (expected, 0)


@posix
def test_only_private_entries_are_read(folder, monkeypatch):
    store.write("a", b"code")
    entry = folder / "a.program"
    assert (folder.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)
    for path, loose, private in ((entry, 0o620, 0o600), (folder, 0o702, 0o700)):
        path.chmod(loose)
        assert store.read("a") is None
        path.chmod(private)
        assert store.read("a") == b"code"
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    monkeypatch.setattr(store, "folder", lambda: folder)
    store.write("b", b"code")
    assert store.read("a") is None and [*folder.iterdir()] == [entry]


def test_a_store_that_cannot_be_written_only_costs_time(folder, monkeypatch, tmp_path):
    def refuse(*_):
        raise PermissionError

    expected, _ = root()
    monkeypatch.setattr(os, "utime", refuse)
    monkeypatch.setattr(os, "replace", refuse)
    assert root() == (expected, 0)
    store.write("a", b"code")
    assert len([*folder.iterdir()]) == 1
    (tmp_path / "file").touch()
    monkeypatch.setenv("RDTED_CACHE_DIR", str(tmp_path / "file"))
    assert root() == (expected, 1)


def test_it_is_on_by_default_and_can_be_turned_off(folder, monkeypatch, tmp_path):
    monkeypatch.setattr(store.platformdirs, "user_cache_dir", lambda name: tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RDTED_CACHE_DIR", "")
    assert [root()[1], root()[1]] == [1, 1] and not [*tmp_path.iterdir()]
    monkeypatch.delenv("RDTED_CACHE_DIR")
    assert [root()[1], root()[1]] == [1, 0] and (tmp_path / "rdted-jax").is_dir()


def test_the_least_recently_used_entries_go_and_nothing_else(folder, monkeypatch):
    monkeypatch.setattr(store, "_MOST_BYTES", 3 * 132)
    for age, name in enumerate("cba"):
        store.write(name, bytes(100))
        os.utime(folder / f"{name}.program", (time.time() - 9 - age,) * 2)
    others = [folder / "notes.txt", folder.parent / "jit_f-cache"]
    for path in others:
        path.write_bytes(bytes(999))
    assert store.read("a")
    store.write("d", bytes(100))
    assert [name for name in "abcd" if store.read(name)] == ["a", "c", "d"]
    assert all(path.exists() for path in others)


@pytest.mark.slow
def test_a_program_from_jaxs_own_cache_is_mended(tmp_path):
    draw = 'rd.draw("clustered", 9).y.sum()'
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    runs = [in_a_process(draw, RDTED_CACHE_DIR=str(tmp_path / k), **settings) for k in "abbb"]
    assert len({value for value, _ in runs}) == 1 and runs[-1][1] == 0


def test_each_type_of_argument_has_its_own_program(folder):
    program = Program(lambda x: x + x)
    values = np.float32([1]), np.float64([1]), np.int32([1]), np.float32([1, 2]), np.float32(1), 1.0
    for value in values:
        assert (program(value).dtype, program(value).shape) == (
            np.result_type(value),
            np.shape(value),
        )

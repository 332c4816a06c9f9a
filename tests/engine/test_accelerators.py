"""An accelerator's forms, routes and memory, with a CPU in its place."""

import sys
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rdted_jax as rd
from rdted_jax.core.arrays import on_jax, using_numpy
from rdted_jax.core.inference import noncentral, roots, uniform_band
from rdted_jax.core.sample import device_sort
from rdted_jax.engine import backend, chunks, device_rows, memory
from rdted_jax.engine.executable import Executable
from rdted_jax.engine.program import Program
from rdted_jax.engine.runner import NUMPY
from rdted_jax.inputs.cutoff import TreatmentRule
from rdted_jax.inputs.many_datasets import check_batch
from rdted_jax.inputs.one_dataset import DataArguments
from rdted_jax.simulation import loop, totals
from rdted_jax.simulation.local_polynomial import PreparedLocalPolynomial
from rdted_jax.simulation.plan import make_plan
from tests.support.data import ROOT
from tests.support.processes import UNOPTIMIZED, run

Y, X = np.random.default_rng(0).normal(size=(2, 300, 1000))


@pytest.mark.parametrize(
    "action, devices",
    [
        ("batches", 2),
        ("long_datasets", 2),
        ("long_fits", 1),
        ("study_transfers", 1),
        ("late_ties", 1),
        ("default_device", 2),
        pytest.param("clustered_studies", 2, marks=pytest.mark.slow),
    ],
)
def test_work_stays_on_the_device_and_gives_the_same_numbers(action, devices):
    command = [sys.executable, "-m", "tests.support.as_if_gpu", action]
    printed = run(command, ROOT, XLA_FLAGS=UNOPTIMIZED, JAX_NUM_CPU_DEVICES=str(devices))
    assert printed == "passed\n"


@pytest.mark.parametrize(
    "n, ascending", [(1, False), (7, True), (64, True), (65, False), (300, False), (1000, True)]
)
def test_sums_by_group_without_a_scatter(x64, monkeypatch, n, ascending):
    monkeypatch.setattr(on_jax, "on_cpu", lambda: False)
    group, rows = np.minimum(np.abs(X[0, :n] * 3), 5).astype(np.int32) * 2, Y[:3, :n].T.copy()
    group = np.sort(group) if ascending else np.where(n == 65, 4, group)
    rows[0, 0], expected = np.inf, np.zeros((12, 3))
    np.add.at(expected, group, rows)
    sums = partial(on_jax.sum_by, group=group, count=12, ascending=ascending)
    assert_allclose(jax.jit(sums)(rows), expected, atol=1e-12)
    assert "scatter" not in str(jax.make_jaxpr(sums)(rows))
    sizes = jax.jit(on_jax.group_sizes, static_argnums=1)(np.sort(group), 12)
    assert_array_equal(sizes, np.bincount(group, minlength=12))


def test_sums_by_group_take_many_groups_numpy_arrays_and_derivatives(x64, monkeypatch):
    monkeypatch.setattr(on_jax, "on_cpu", lambda: False)
    rng, count = np.random.default_rng(0), 2**21  # a code and a position no longer fit one key
    group, rows = rng.integers(count - 40, count, 1000), Y[0]
    expected = np.bincount(group, rows, count)
    assert_allclose(on_jax.sum_by(rows, group, count), expected, atol=1e-12)
    slopes = jax.grad(lambda rows: (on_jax.sum_by(rows, group % 64, 64) ** 2).sum())(rows)
    assert_allclose(slopes, 2 * expected[group], atol=1e-12)


@pytest.mark.parametrize("n", [1000, 1 << 15])
@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_an_accelerators_sort_is_stable(x64, monkeypatch, n, dtype):
    monkeypatch.setattr(device_sort, "on_cpu", lambda: False)
    keys = np.random.default_rng(0).integers(-9, 10, n, dtype) * (np.iinfo(dtype).max // 9)
    assert_array_equal(device_sort.argsort(keys), np.argsort(keys, kind="stable"))


@pytest.mark.parametrize("through", ["flags", "setting"])
def test_a_gpu_is_refused_without_optimisation(monkeypatch, request, through):
    monkeypatch.setattr(on_jax, "platform", lambda: "gpu")
    monkeypatch.setattr(backend, "_has_plugin", lambda: True)
    monkeypatch.setenv("XLA_FLAGS", f"{UNOPTIMIZED} --xla_backend_optimization_level=2")
    on_jax.refuse_unoptimized_gpu()
    if through == "flags":
        monkeypatch.setenv("XLA_FLAGS", UNOPTIMIZED)
    else:
        jax.config.update("jax_disable_most_optimizations", True)
        request.addfinalizer(lambda: jax.config.update("jax_disable_most_optimizations", False))
    for work in (lambda: Program(lambda x: x + 1)(1.0), lambda: rd.core.estimate(Y[0], X[0], 1)):
        with pytest.raises(rd.RDError, match=r"GPU cannot be used, because .*optimization"):
            work()
    with pytest.warns(rd.RDWarning, match="Until then, fits run on NumPy"):
        assert backend.choose_runner("auto", object(), 1000) is NUMPY


@pytest.mark.parametrize("dtype", [float, ">f8", np.longdouble])
def test_a_chunk_on_any_device_is_measured_in_float64(dtype):
    """This device is not one that `device_of` knows, as a GPU is not if JAX defaults to the CPU."""
    batch = check_batch(DataArguments(Y[:4], X[:4].astype(dtype), 0.25), TreatmentRule(1.0))
    distances = batch.measured(device_rows.datasets(batch.data, slice(0, 4)).x).z
    assert_allclose(np.asarray(distances), X[:4] - 0.25, rtol=1e-12)


def test_a_fixed_count_of_steps_finds_every_critical_value(x64, monkeypatch):
    def both(alpha, dof):
        band = uniform_band.critical_value(np.linspace(0, np.pi, 9)[:, None], alpha, dof)
        shift = np.array([0, 0.3, 2, 30, 1e4])[:, None] + 0 * alpha
        return band, *(noncentral.quantile(shift, size, alpha, dof) for size in (1, 2))

    alpha = np.array([1e-8, 1e-3, 0.05, 0.5, 0.9])
    monkeypatch.setattr(on_jax, "on_cpu", lambda: False)
    for dof in (None, np.array([1.5, 3, 50])[:, None, None]):
        with using_numpy():
            expected = both(alpha, dof)
        assert np.isfinite(np.hstack([part.ravel() for part in expected])).all()
        for actual, wanted in zip(jax.jit(both)(alpha, dof), expected, strict=True):
            assert_allclose(actual, wanted, rtol=1e-8)
    monkeypatch.setattr(roots, "_ENOUGH_STEPS", 1)
    assert np.isnan(uniform_band.critical_value(1.0, 0.9))


def test_an_accelerators_first_chunk_follows_the_work(monkeypatch):
    monkeypatch.setattr(chunks, "on_cpu", lambda: False)
    assert [chunks.chunk_size(1024, count) for count in (1, 20, 32, 10**6)] == [1, 32, 32, 16384]
    assert chunks.chunk_size(1500, 10**6) == 8192 and chunks.chunk_size(10**8, 5) == 1
    assert make_plan("dgp2", 1000, 20, 0, options={}).points[0].source.size == 32


def test_a_program_runs_only_if_its_plan_fits_what_is_free(monkeypatch):
    def with_free(*sizes):
        stats = [{"bytes_limit": 9e9, "bytes_in_use": 9e9 - size} for size in sizes]
        devices = [SimpleNamespace(memory_stats=usage.copy, process_index=0) for usage in stats]
        monkeypatch.setattr(memory, "usable_devices", lambda: devices)

    program = Program(lambda x: 2 * x, chunked=True)
    for _ in range(2):
        with_free(8e9, 4 * X.nbytes / 5)
        with pytest.raises(memory.TooLargeError) as caught:
            program(X)
    assert caught.value.times == pytest.approx(5, rel=0.01)
    assert memory.smaller(64, caught.value) == 8
    with_free(4.1 * X.nbytes)
    assert_allclose(program(X), 2 * X)


@pytest.fixture
def running_out(monkeypatch):
    """After one chunk has been served, programs with more than `most` datasets fail."""
    state, call = SimpleNamespace(most=0, sizes=[], spare=1), Executable.__call__

    def failing(self, leaves):
        if size := max((len(v) for v in leaves if np.shape(v)[1:] == (1024,)), default=0):
            state.sizes.append(size)
            if len(state.sizes) > state.spare and size > state.most:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory.")
        return call(self, leaves)

    monkeypatch.setattr(Executable, "__call__", failing)
    return state


def test_a_batch_halves_its_chunks_and_goes_on(running_out):
    running_out.most = 70
    found, expected = (rd.fit_many(Y, X, h=1, backend=name) for name in ("jax", "numpy"))
    assert_allclose(found.cov, expected.cov)
    assert set(running_out.sizes) == {125, 62}


def test_a_study_halves_its_chunks_and_goes_on(running_out, monkeypatch):
    def study(**options):
        return rd.simulate(["dgp1", "dgp2"], 1000, 400, h=2, keep=True, **options).draws()

    monkeypatch.setattr(loop, "in_parallel", map)  # so that a chunk is taken before the failure
    running_out.most = 125
    expected = study()
    running_out.most, running_out.spare = 70, len(running_out.sizes) + 12
    pd.testing.assert_frame_equal(study(), expected, rtol=1e-11)
    assert set(running_out.sizes) == {125, 62}


@pytest.mark.parametrize("where", ["a later stage", "the totals"])
def test_memory_that_runs_out_after_a_chunk_was_queued_loses_no_replication(monkeypatch, where):
    def study():
        return rd.simulate(["dgp1", "dgp2"], 1000, 400, h=2, keep=True).draws()

    expected, sizes = study(), []
    owner, name = (
        (totals.RunningTotals, "fetch")
        if where == "the totals"
        else (PreparedLocalPolynomial, "score")
    )
    original, add = getattr(owner, name), totals.RunningTotals.add

    def failing(*arguments):
        if len(sizes) >= 3 and 62 not in sizes and not failing.done:
            failing.done = True
            raise jax.errors.JaxRuntimeError(
                "INTERNAL: Error dispatching computation: Out of memory allocating 99 bytes."
            )
        return original(*arguments)

    def adding(self, scores, *span):
        sizes.append(len(scores.values))
        add(self, scores, *span)

    failing.done = False
    monkeypatch.setattr(loop, "in_parallel", map)
    monkeypatch.setattr(owner, name, failing)
    monkeypatch.setattr(totals.RunningTotals, "add", adding)
    pd.testing.assert_frame_equal(study(), expected, rtol=1e-11)
    assert set(sizes) == {125, 62}


def test_only_a_lack_of_memory_is_tried_again():
    with pytest.raises(MemoryError, match="One dataset does not fit"):
        memory.smaller(1, jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED"))
    with pytest.raises(jax.errors.JaxRuntimeError):
        memory.smaller(8, jax.errors.JaxRuntimeError("INTERNAL"))

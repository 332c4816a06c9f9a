"""An accelerator's forms, routes and memory, with a CPU in its place."""

import sys
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rdted_jax as rd
from rdted_jax.core.arrays import on_jax, using_numpy
from rdted_jax.core.inference import noncentral, roots, uniform_band
from rdted_jax.engine import chunks, memory
from rdted_jax.engine.executable import Executable
from rdted_jax.engine.program import Program
from rdted_jax.simulation import loop
from rdted_jax.simulation.plan import Request, make_plan
from tests.support.data import ROOT
from tests.support.processes import UNOPTIMIZED, run

Y, X = np.random.default_rng(0).normal(size=(2, 300, 1000))


@pytest.mark.parametrize(
    "action", ["batches", "sweeps", pytest.param("studies", marks=pytest.mark.slow)]
)
def test_work_goes_to_the_device_and_gives_the_same_numbers(action):
    command = [sys.executable, ROOT / "tests/support/as_if_gpu.py", action]
    assert run(command, XLA_FLAGS=UNOPTIMIZED, JAX_NUM_CPU_DEVICES="2") == "passed\n"


@pytest.mark.parametrize("n, ascending", [(1, False), (64, True), (65, False), (300, False)])
def test_sums_by_group_without_a_scatter(x64, monkeypatch, n, ascending):
    monkeypatch.setattr(on_jax, "on_cpu", lambda: False)
    group, rows = np.minimum(np.abs(X[0, :n] * 3), 5).astype(np.int32) * 2, Y[:3, :n].T.copy()
    group = np.sort(group) if ascending else np.where(n == 65, 4, group)
    rows[0, 0], expected = np.inf, np.zeros((12, 3))
    np.add.at(expected, group, rows)
    found = jax.jit(lambda *given: on_jax.sum_by(*given, 12, ascending))(rows, group)
    assert_allclose(found, expected, atol=1e-13)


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
        assert np.isfinite(np.hstack([one.ravel() for one in expected])).all()
        for found, own in zip(jax.jit(both)(alpha, dof), expected, strict=True):
            assert_allclose(found, own, rtol=1e-8)
    monkeypatch.setattr(roots, "_ENOUGH_STEPS", 1)
    assert np.isnan(uniform_band.critical_value(1.0, 0.9))


def test_an_accelerators_first_chunk_follows_the_work(monkeypatch):
    monkeypatch.setattr(chunks, "on_cpu", lambda: False)
    assert [chunks.chunk_size(1024, count) for count in (1, 20, 32, 10**6)] == [1, 32, 32, 16384]
    assert chunks.chunk_size(1500, 10**6) == 8192 and chunks.chunk_size(10**8, 5) == 1
    assert make_plan(Request("dgp2", 1000, 20, 0, [1], {})).points[0].source.size == 32


def test_a_program_runs_only_if_its_plan_fits_what_is_free(monkeypatch):
    def with_free(*sizes):
        stats = [{"bytes_limit": 9e9, "bytes_in_use": 9e9 - size} for size in sizes]
        found = [SimpleNamespace(memory_stats=lambda one=one: one) for one in stats]
        monkeypatch.setattr(jax, "local_devices", lambda: found)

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


def test_only_a_lack_of_memory_is_tried_again():
    with pytest.raises(MemoryError, match="One dataset does not fit"):
        memory.smaller(1, jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED"))
    with pytest.raises(jax.errors.JaxRuntimeError):
        memory.smaller(8, jax.errors.JaxRuntimeError("INTERNAL"))

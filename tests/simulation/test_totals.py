"""Running totals equal the moments and the first failures of all scores, wherever they are kept."""

import itertools
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rdted_jax as rd
from rdted_jax.simulation import devices, loop, totals
from rdted_jax.simulation.metrics import STATUS, Measure
from rdted_jax.simulation.scoring import Scores
from tests.support.studies import ON_HOST, means

MEASURES = (
    *(Measure(selector, "bias_effect", None) for selector in "ab"),
    *(Measure(selector, STATUS, None) for selector in "ab"),
)


@pytest.mark.parametrize("on_cpu", [True, False], ids=["in NumPy", "on the device"])
def test_chunks_add_up(monkeypatch, on_cpu):
    monkeypatch.setattr(totals, "on_cpu", lambda: on_cpu)
    monkeypatch.setattr(totals, "_MERGED_AT_ONCE", 100)
    scores = 1e6 + np.random.default_rng(0).exponential(size=(50, 2, 4))
    scores[..., 2:] = 0
    for replication, variant, selector, status in [(23, 1, 0, 7), (41, 1, 0, 3), (47, 1, 1, 5)]:
        scores[replication, variant, [selector, 2 + selector]] = np.nan, status
    chunks = [Scores(part, MEASURES, explain="{} had {}".format) for part in np.split(scores, 5)]

    running = totals.running_totals(chunks[0], True, devices.all_devices())
    for start, chunk in zip(range(1000, 1050, 10), chunks, strict=True):
        running.add(chunk, range(start, min(start + 10, 1045)))  # the last five only fill it
    cell, other_variant = running.fetch([(1, ("b", "a")), (0, ("a", "b"))])

    expected = scores[:45, 1, 1::-1]
    assert cell.failures == {"a": (1023, "1023 had 7")}
    assert not other_variant.failures
    assert_array_equal(cell.draws, expected)
    count, mean, *sums = cell.moments
    assert cell.done == 45 and count.tolist() == [45, 43]
    assert_allclose(mean, np.nanmean(expected, axis=0), rtol=1e-14)
    for order, found in enumerate(sums, 2):
        assert_allclose(found / count, stats.moment(expected, order, nan_policy="omit"), rtol=1e-7)


@pytest.mark.parametrize("failing_call", [3, 4, 8])
def test_no_method_counts_a_chunk_twice_when_memory_runs_out(monkeypatch, failing_call):
    def study():
        methods = {name: rd.Estimator(means, host=True) for name in "ab"}
        options = dict(methods=methods, chunk_size=4, delta=0.2, keep=True)
        return rd.simulate(ON_HOST, 100, 16, **options).draws()

    def failing(*arguments, add=totals.RunningTotals.add):
        if next(calls) == failing_call:
            raise MemoryError
        add(*arguments)

    expected, calls = study(), itertools.count(1)
    monkeypatch.setattr(totals.RunningTotals, "add", failing)
    pd.testing.assert_frame_equal(study(), expected)
    assert next(calls) > failing_call + 1


def test_processes_with_accelerators_agree_on_stopping_every_few_chunks(monkeypatch):
    def polled(host_design=False, host_method=False):
        sampler = SimpleNamespace(dgp=SimpleNamespace(host=host_design))
        point = SimpleNamespace(
            is_scored_on_host=host_method, source=SimpleNamespace(sampler=sampler)
        )
        return [chunks for chunks in range(40) if loop._is_time_to_poll(point, chunks)]

    monkeypatch.setattr(loop, "on_cpu", lambda: False)
    assert len(polled()) == 40
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    assert polled() == [0, 16, 32]
    assert len(polled(host_design=True)) == len(polled(host_method=True)) == 40

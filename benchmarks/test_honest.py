"""What honest inference costs, with our own ordinary fit as the peer."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
import rdrobust

import rdted_jax as rd


def test_first_use_on_the_senate_data(race):
    senate = rdrobust.rdrobust_RDsenate()

    def fit():
        return rd.fit("vote", "margin", data=senate, backend="numpy")

    fits = [fit() for _ in range(50)]  # a fit remembers its honest result
    name = "first fit.honest(), against a NumPy fit"
    race(name, lambda: fits.pop().honest(), fit, must=1 / 8, calls=5, warm=False)
    assert fit().honest().bound == pytest.approx(0.005094, rel=1e-4)


def test_study(race):
    def study(method):
        return rd.simulate("dgp2", method=method).table()

    race(
        "honest study, against the paper's", lambda: study("honest"), lambda: study("paper"), 1 / 5
    )
    assert study("honest").value[0] > 0.94


def test_a_million_rows(race, figure):
    rng = np.random.default_rng(0)
    x = rng.uniform(-5, 5, 1_000_000)
    y = np.sin(x) + 2 * (x >= 0) + rng.normal(size=len(x))
    ours, peer = (partial(f, y, x, backend="numpy") for f in (rd.honest, rd.fit))
    race("honest, n = 1,000,000, against a fit", ours, peer, 1 / 4, rounds=5, warm=False)
    peaks = []
    for function in (rd.honest, rd.fit):
        tracemalloc.start()
        assert function(y, x, backend="numpy").estimate[0] == pytest.approx(2, abs=0.05)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    figure(
        "honest, n = 1,000,000: peak memory over a fit's (must: 2)", f"{peaks[0] / peaks[1]:.2f}"
    )

"""Time and peak memory of whole processes, at a usual size and at ten times that."""

import sys

import pytest
from test_commands import measured

SETUP = """import numpy as np, rdted_jax as rd
k, rng = {}, np.random.default_rng(0)
def data(n): x, e = rng.uniform(-1, 1, (2, n)); return x + (x >= 0) + abs(x) + e / 10, x
print({})"""
# What is done, at k times its size; the code; and the truth.
WORK = {
    "a kink, 100,000 rows": ("rd.kink(*data(k * 10**5), slope_change=2).estimate", 1),
    "best_cutoff, 100,000 rows": (
        "rd.fit(*data(k * 10**5)).best_cutoff(band='honest').expands * 1",
        1,
    ),
    "power at 1,000 truths": (
        "rd.fit(*data(2000), small_sample=True).power(np.linspace(0, 1, k * 1000))[0] * 20",
        1,
    ),
    "a family of 10 outcomes": (
        "(lambda y, x: rd.fit(y, x).vary(y=y[:, None] + rng.normal(size=(5000, 10 * k)) / 10)"
        ".tidy().query('term == \"effect\"').estimate.mean())(*data(5000))",
        1,
    ),
}


@pytest.mark.parametrize("k", [1, 10])
@pytest.mark.parametrize("name", WORK)
def test_growth(figure, tmp_path, name, k):
    code, truth = WORK[name]
    printed, cost = measured([sys.executable, "-c", SETUP.format(k, code)], tmp_path)
    figure(f"{name}, times {k}", cost)
    assert float(printed) == pytest.approx(truth, abs=0.1)

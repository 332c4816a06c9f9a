"""Absorbed fixed effects on simulated data: against indicators, and as the rows grow."""

import sys

import numpy as np
import pytest
import rdrobust_rust as rust
from numpy.testing import assert_allclose

import rdted_jax as rd
from benchmarks.test_commands import measured

SCRIPT = """import numpy as np, rdted_jax as rd, sys
n, rng = int(sys.argv[1]), np.random.default_rng(0)
x, group = rng.uniform(-1, 1, n), rng.integers(0, 50_000, n)
y = np.sin(2 * x) + (x >= 0) + rng.normal(size=50_000)[group] + rng.normal(size=n)
print(rd.fit(y, x, fixed_effects=group).estimate[0])"""


def test_against_indicators(race):
    rng = np.random.default_rng(0)
    x, group = rng.uniform(-1, 1, 200_000), rng.integers(0, 200, 200_000)
    y = np.sin(2 * x) + (x >= 0) + rng.normal(size=200)[group] + rng.normal(size=len(x))
    indicators, theirs = 1.0 * (group[:, None] == np.arange(1, 200)), []

    def ours():
        return rd.fit(y, x, fixed_effects=group, backend="numpy")

    def peer():
        theirs.append(rust.rdrobust(y, x, covs=indicators))

    race("200 fixed effects, n = 200,000", ours, peer, 15, 50, rounds=2, warm=False)
    same_h = rd.fit(y, x, fixed_effects=group, h=theirs[0]["bws"][0][0])
    assert_allclose(same_h.estimate[0], theirs[0]["coef"][0], rtol=1e-6)


@pytest.mark.parametrize("n", [2_000_000, 20_000_000])
def test_growth(figure, n):
    printed, cost = measured([sys.executable, "-c", SCRIPT, str(n)], "")
    figure(f"50,000 fixed effects, n = {n:,}" + " (must: 2 GB)" * (n < 1e7), cost)
    assert float(printed) == pytest.approx(1, abs=0.05)

"""Every assumption of `extrapolate` on simulated data, beside the time of the fit itself."""

import sys

import pytest

from benchmarks.test_commands import measured

SCRIPT = """import numpy as np, rdted_jax as rd, sys, time
n, rng = int(sys.argv[1]), np.random.default_rng(0)
def draw(cutoff):
    x, w = rng.uniform(-1, 1, n), rng.normal(size=(n, 10))
    w[:, 0] += x
    base = w.sum(axis=1) / 4
    return base + (x >= cutoff) + rng.normal(size=n), x, w, base + rng.normal(size=n)
def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start
other = rd.fit(*draw(0.5)[:2], 0.5)
y, x, w, before = draw(0)
fit, plain = timed(lambda: rd.fit(y, x))
adjusted = timed(lambda: rd.fit(y, x, covariates=w).estimate)[1]
bare = timed(fit.extrapolate)[1]
away, every = timed(lambda: fit.extrapolate(given=w, comparison=before, other=other))
print(away.tidy().estimate.median(), plain, adjusted, bare, every)"""


@pytest.mark.parametrize("n", [100_000, 1_000_000])
def test_growth(figure, n):
    printed, cost = measured([sys.executable, "-c", SCRIPT, str(n)], "")
    effect, plain, adjusted, bare, every = map(float, printed.split())
    figure(f"extrapolate, n = {n:,}, in all" + " (must: 2 GB)" * (n > 1e5), cost)
    figure("  with no argument", f"{bare:.1f} s, {bare / plain:.0f} plain fits")
    ratios = f"{every / plain:.0f} plain fits, or {every / adjusted:.0f} with the covariates"
    figure("  all, with ten covariates (must: 10 fits)", f"{every:.1f} s, {ratios}")
    assert effect == pytest.approx(1, abs=0.1)

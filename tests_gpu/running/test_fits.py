"""Every design through every entry point gives NumPy's numbers."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rdted_jax as rd
from tests.support.transfers import moves, waits

# A letter stands for a simulated column, and `step` rounds x.
DESIGNS = {
    "sharp": {},
    "ties": {"step": 0.05},
    "hc3": {"vce": "hc3", "small_sample": True},
    "quadratic": {"p": 2, "kernel": "epanechnikov"},
    "fuzzy": {"treatment": "t"},
    "fuzzy, weights and ties": {"treatment": "t", "weights": "w", "step": 0.01},
    "fuzzy hc2": {"treatment": "t", "vce": "hc2"},
    "covariates": {"covariates": "z"},
    "fuzzy covariates": {"treatment": "t", "covariates": "z"},
    "cr1": {"cluster": "g"},
    "cr2": {"cluster": "g", "vce": "cr2"},
    "fuzzy cr3": {"treatment": "t", "cluster": "g", "vce": "cr3"},
    "two-way clusters": {"cluster": "gg"},
    "fixed effects": {"fixed_effects": "f", "covariates": "z", "weights": "w"},
}
GRID = np.linspace(0.3, 0.9, 64)


def simulated(design, shape):
    rng, options = np.random.default_rng(0), dict(DESIGNS[design])
    x = rng.uniform(-1, 1, shape)
    if step := options.pop("step", None):
        x = np.round(x / step) * step
    made = {
        "t": 1.0 * (rng.uniform(size=shape) < 0.15 + 0.7 * (x >= 0)),
        "w": rng.lognormal(0, 0.3, shape),
        "z": rng.normal(size=(*shape, 2)),
        "g": rng.integers(0, 60, shape),
        "gg": rng.integers(0, 40, (*shape, 2)),
        "f": rng.integers(0, 20, shape),
    }
    y = x + made["t"] * (1 - x) + made["z"][..., 0] / 2 + rng.normal(size=shape)
    columns = {name: made[value] for name, value in options.items() if value in made}
    settings = {name: value for name, value in options.items() if name not in columns}
    return SimpleNamespace(y=y, x=x, columns=columns, settings=settings, options=columns | settings)


def assert_same(found, expected, fields=("estimate_bc", "cov", "h")):
    for name in fields:
        own = np.asarray(getattr(expected, name))
        assert np.isfinite(own).all()
        assert_allclose(getattr(found, name), own, rtol=0, atol=1e-8 * np.abs(own).max())


def on_both(function, *arguments, **options):
    return [function(*arguments, backend=name, **options) for name in ("jax", "numpy")]


every_design = pytest.mark.parametrize("design", DESIGNS)


@every_design
def test_a_long_fit_and_its_sweep(design):
    data = simulated(design, (70_000,))
    data.y[::97] = np.nan
    found, expected = on_both(rd.fit, data.y, data.x, 0.1, **data.options)
    assert found.dataset.sorted_rows.on_device
    assert_same(found, expected)
    assert_same(*(fit.sweep(h=GRID[::8]) for fit in (found, expected)))


@every_design
def test_a_batch(design):
    data = simulated(design, (50, 1500))
    if "fixed_effects" in data.columns:
        pytest.skip("fit_many takes no fixed effects")
    found, expected = on_both(rd.fit_many, data.y, data.x, **data.options)
    assert_same(found, expected)
    with jax.enable_x64(True):
        y, x, columns = jax.device_put((data.y, data.x, data.columns))
    assert_same(rd.fit_many(y, x, backend="jax", **columns, **data.settings), expected)


@every_design
def test_an_honest_fit(design):
    data = simulated(design, (1500,))
    options = {name: value for name, value in data.options.items() if name != "kernel"}
    fits = on_both(rd.honest, data.y, data.x, h=0.7, bound=2, **options)
    assert_same(*fits, ("estimate", "cov"))


@every_design
def test_the_core_and_its_gradient(design, x64):
    data = simulated(design, (1500,))
    direction, step = np.random.default_rng(1).normal(size=1500), 1e-4

    def statistic(fit):
        return fit.estimate_bc[0] / fit.cov[0, 0] ** 0.5

    def traced(y, x, columns):
        fit = rd.core.estimate(y, x, 0.5, 0.8, **columns, **data.settings)
        return statistic(fit), fit

    def on_numpy(y):
        return rd.fit(y, data.x, h=0.5, b=0.8, backend="numpy", **data.options)

    slopes, found = jax.jit(jax.grad(traced, has_aux=True))(data.y, data.x, data.columns)
    assert_same(found, on_numpy(data.y))
    above, below = (statistic(on_numpy(data.y + way * step * direction)) for way in (1, -1))
    assert_allclose(slopes @ direction, (above - below) / (2 * step), rtol=1e-5, atol=1e-7)


def test_a_kink_and_a_moderator():
    data = simulated("covariates", (1500,))
    assert_same(*on_both(rd.kink, data.y, data.x, slope_change=1.0), ("estimate_bc", "std_error"))
    fits = on_both(rd.fit, data.y, data.x, h=0.5)
    found, expected = (fit.moderate({"z": data.columns["covariates"][:, 0]}).tidy() for fit in fits)
    assert_allclose(found.std_error, expected.std_error, rtol=1e-8)


def test_a_long_fit_moves_its_columns_once_and_fetches_none():
    data = simulated("sharp", (1 << 20,))
    with moves() as sent, waits() as fetched:
        found = rd.fit(data.y, data.x, backend="jax")
    assert sum(sent) < 1.01 * 2 * data.y.nbytes and sum(fetched) < 1000
    assert_same(found, rd.fit(data.y, data.x, backend="numpy"))

"""fit_many and sweep, against one fit at a time."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rdted_jax as rd
from rdted_jax.core import Status
from rdted_jax.core.sample.rows import Data
from rdted_jax.engine.host_sort import lay_out
from tests.support import data, processes
from tests.support.options import EVERYTHING


def assert_row(many, i, fit):
    for name in (
        "estimate",
        "estimate_bc",
        "cov",
        "cov_conventional",
        "h",
        "b",
        "n_effective",
        "n",
    ):
        assert_allclose(getattr(many, name)[i], getattr(fit, name), rtol=1e-9, err_msg=name)
    row = many.tidy().iloc[i]
    assert_allclose(row.band_critical_value, fit.band().critical_value, rtol=1e-9)
    assert_allclose(
        [row.joint_pvalue, row.ted_pvalue],
        [fit.test(0, 0).pvalue, fit.test(ted=0).pvalue],
        rtol=1e-6,
    )
    assert_allclose(many[i].band(5).upper, fit.band(5).upper, rtol=1e-9)


def stacked(frames, column):
    return np.stack([frame[column].to_numpy(float) for frame in frames])


def test_failures_are_counted_and_spoil_nothing(backend):
    frames = [data.simulated(seed=seed) for seed in range(90)]
    Y, X = stacked(frames, "y"), stacked(frames, "x")
    Y[1], X[2], Y[3, 5], Y[4, :100], X[5] = 3.0, np.abs(X[2]), np.inf, np.nan, np.sign(X[5])
    with pytest.warns(rd.RDWarning, match="1 of 90 fits failed"):
        many = rd.fit_many(Y, X, backend=backend)
    assert list(many.status[:6]) == [
        0, Status.CONSTANT_OUTCOME, Status.EMPTY_SIDE, Status.NOT_FINITE, 0,
        Status.SELECTION_TOO_FEW_VALUES,
    ]  # fmt: skip
    assert many.n_failed == 4 and many.n_dropped[4] == 100 and "constant" in many.messages[1]
    assert np.isnan(many.estimate[many.status != 0]).all()
    for i in (0, 4, 6, 89):
        assert_row(many, i, rd.fit(Y[i], X[i]))
    with pytest.raises(rd.EstimationError, match="Fit 1 failed"):
        many[1]


def test_fit_many_with_every_option(backend):
    frames = [data.simulated(seed=seed, step=0.5) for seed in range(3)]
    columns = {name: stacked(frames, column) for name, column in EVERYTHING.items()}
    columns["cluster"] = np.array([[f"{i}/{g}" for g in f.g] for i, f in enumerate(frames)])
    X = stacked(frames, "x") + np.arange(3)[:, None]
    many = rd.fit_many(
        stacked(frames, "y"), X, np.arange(3), small_sample=True, backend=backend, **columns
    )
    for i, frame in enumerate(frames):
        assert_row(many, i, rd.fit("y", "x", data=frame, small_sample=True, **EVERYTHING))


@pytest.mark.parametrize("Y, X, message", [((5,), (5,), "use fit"), ((2, 5), (2, 6), "unequal")])
def test_fit_many_shapes(Y, X, message):
    with pytest.raises(rd.InputError, match=message):
        rd.fit_many(np.ones(Y), np.ones(X))


@pytest.mark.parametrize("count", [3, 4])  # with 4, the last position fills its bits
def test_the_host_sort_separates_values_that_differ_in_the_last_bits(count):
    rng = np.random.default_rng(0)
    x = rng.choice([-1, 1], (count, 64))
    x = x * (1 + rng.permutation(x.size).reshape(x.shape) * 2.0**-52)
    laid_out, _, ties = lay_out(Data(2 * x, x), 1.0, 64)
    for row, ours in zip(x, laid_out.x, strict=True):
        assert list(ours) == sorted(row[row < 0])[::-1] + sorted(row[row > 0])[::-1]
    assert (laid_out.y == 2 * laid_out.x).all() and not ties


@pytest.mark.parametrize("shape", [(1, 600_001), (3, 200_001), (40, 256)])
def test_the_host_sort_is_a_stable_sort(shape):
    rng = np.random.default_rng(0)
    x = rng.choice(rng.normal(size=shape[1] // 4), shape)
    x *= 1 + rng.integers(0, 4, shape) * 2.0 ** rng.integers(-52, -30, shape)
    covariates = rng.normal(size=(*shape, 2))
    laid_out, order, _ = lay_out(Data(2 * x, x, covariates=covariates), 1.0, shape[1])
    expected = np.lexsort((-x, x > 0)) + shape[1] * np.arange(shape[0])[:, None]
    assert (order == expected).all() and (laid_out.x == x.ravel()[expected]).all()
    assert (laid_out.y == 2 * laid_out.x).all()
    assert (laid_out.covariates == covariates.reshape(-1, 2)[expected]).all()


def test_the_host_sort_mends_a_few_swaps_among_many_rows():
    x = np.random.default_rng(0).normal(size=(2, 4096))
    x[:, :3] = -1 - np.array([2, 1, 0]) * 2.0**-52
    x[:, -3:] = 1 + np.array([0, 0, 1]) * 2.0**-52  # the last position fills its bits
    laid_out, order, _ = lay_out(Data(2 * x, x), 1.0, 4096)
    assert (order == np.lexsort((-x, x > 0)) + np.array([[0], [4096]])).all()
    assert (laid_out.x == x.ravel()[order]).all()


def test_a_long_sort_outlives_the_main_thread():
    script = """if True:
        import threading, numpy as np
        from rdted_jax.engine.host_sort import Data, lay_out
        def late():
            threading.main_thread().join()
            x = np.arange(1.0, 600_001)[None]
            print((lay_out(Data(x, x), 1.0, x.size).data.y == x[:, ::-1]).all())
        threading.Thread(target=late).start()
    """
    assert processes.run([sys.executable, "-c", script]) == "True\n"


@pytest.mark.parametrize(
    "options", [{}, EVERYTHING | {"small_sample": True}], ids=["sharp", "everything"]
)
def test_each_sweep_row_is_a_fit(options, backend):
    frame = data.simulated(step=0.5)
    grid = [0.2, 12, 20.5, 33, 400]
    with pytest.warns(rd.RDWarning, match="1 of 5 fits failed"):
        sweep = rd.sweep("y", "x", data=frame, h=grid, backend=backend, **options)
    assert list(sweep.status) == [Status.TOO_FEW_VALUES, 0, 0, 0, 0]
    chosen = rd.fit("y", "x", data=frame, **options)
    assert_allclose(sweep.chosen_h, chosen.h, rtol=1e-9)
    for i, h in list(enumerate(grid))[1:]:
        assert_row(
            sweep, i, rd.fit("y", "x", data=frame, h=h, b=h * chosen.b / chosen.h, **options)
        )


def test_pairs_products_and_sides(senate):
    h, b = np.linspace(10, 40, 31), np.linspace(20, 50, 11)
    product = rd.sweep("y", "x", data=senate, h=h, b=b, product=True)
    assert product.shape == (31, 11) and product.n_failed == 0
    assert_row(product, 29 * 11 + 2, rd.fit("y", "x", data=senate, h=39, b=26))
    assert_row(
        rd.sweep("y", "x", data=senate, h=h[:11], b=b), 3, rd.fit("y", "x", data=senate, h=13, b=29)
    )
    sides = rd.sweep("y", "x", data=senate, h=[(10, 20), (15, 25)], b=30)
    assert_row(sides, 1, rd.fit("y", "x", data=senate, h=(15, 25), b=30))
    with pytest.raises(rd.InputError, match="cannot be paired"):
        rd.sweep("y", "x", data=senate, h=h, b=b)
    with pytest.raises(rd.InputError, match="above the limit"):
        rd.sweep("y", "x", data=senate, h=np.ones(2000), b=np.ones(2000), product=True)


def test_a_sweep_goes_on_where_selection_fails():
    frame = data.simulated(step=30)
    with pytest.raises(rd.EstimationError, match="needs both h and b"):
        rd.sweep("y", "x", data=frame, h=[100])
    sweep = rd.sweep("y", "x", data=frame, h=[100], b=100)
    assert np.isnan(sweep.chosen_h).all()
    assert_row(sweep, 0, rd.fit("y", "x", data=frame, h=100))

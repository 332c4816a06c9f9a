"""NumPy and JAX run one source. They must agree, and `auto` must compile only when that pays."""

import ast
import gc
import inspect
import warnings
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rdted_jax as rd
from rdted_jax.core.arrays import on_jax, on_numpy, remembering
from rdted_jax.engine import backend as choosing
from rdted_jax.engine.runner import NUMPY
from rdted_jax.estimation.fitting import build_fit
from tests.support import data
from tests.support.options import EVERYTHING, GIVEN, SELECTED

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FIELDS = ("h", "b", "estimate", "estimate_bc", "cov", "cov_conventional", "n_effective")
FRAME = data.simulated()
Y, X = FRAME.y.to_numpy(), FRAME.x.to_numpy()
PAPERS = [{"bwselect": name} for name in ("reg1", "mean", "deriv")]


def assert_same(ours, theirs, names=FIELDS):
    for name in names:
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-8, err_msg=name)


@pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")
@pytest.mark.parametrize(
    "options",
    [
        *SELECTED,
        *PAPERS,
        *(options | {"h": (24, 45), "b": (36, 30), "treated": "below"} for options in GIVEN),
        {"bwselect": "both", "treatment": "t", "linearization": "full", "small_sample": True},
    ],
    ids=str,
)
def test_every_option_agrees(options):
    for frame in (data.senate(), FRAME, data.simulated(step=4)):
        ours, theirs = (
            rd.fit("y", "x", data=frame, backend=b, **options) for b in ("numpy", "jax")
        )
        assert_same(ours, theirs, (*FIELDS, "dof", "polynomials"))


def test_long_samples_agree_across_stretches_and_cropped_windows():
    frame = data.simulated(40_000, step=0.001)
    ours, theirs = (
        rd.fit("y", "x", data=frame, treatment="t", weights="w", h=(60, 50), b=70, backend=name)
        for name in ("numpy", "jax")
    )
    assert_same(ours, theirs, (*FIELDS, "dof"))


def has_a_wild_value(column):
    """Beside one, the other rows are lost in rounding, which then decides the cause of failure."""
    size = np.abs(column[np.isfinite(column)])
    return size.max() / 1e8 > np.quantile(size, 0.99)


@pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")
@pytest.mark.parametrize("design", ["sharp", "everything"])
@settings(max_examples=150)
@given(arrays=data.awkward_arrays(n=st.integers(1025, 1100)))
def test_statuses_agree_on_awkward_data(design, arrays):
    if design == "sharp":
        arrays = {name: arrays[name] for name in ("y", "x")}

    def outcome(name):
        try:
            return rd.fit(**arrays, backend=name).n_effective.tolist()
        except rd.RDError as error:
            return "refused" if any(map(has_a_wild_value, arrays.values())) else str(error)

    assert outcome("numpy") == outcome("jax")


def test_a_subnormal_distance_keeps_its_side():
    frame = data.simulated()
    frame.loc[:9, "x"] = -5e-324
    for name in ("numpy", "jax"):
        fit = rd.fit("y", "x", data=frame, h=1e3, b=1e3, backend=name)
        assert fit.n_effective[0] == (frame.x < 0).sum()


def test_neither_back_end_changes_the_data():
    dataset = rd.fit("y", "x", data=data.simulated(step=0.5), **EVERYTHING).dataset
    for column in dataset.data:
        if column is not None:
            column.flags.writeable = False
    fit = rd.fit("y", "x", data=data.simulated(step=0.5), **EVERYTHING)
    fit.summary(), fit.sweep()
    for before, after in zip(dataset.data, fit.dataset.data, strict=True):
        assert_array_equal(before, after)


def test_the_core_never_assigns_in_place():
    """On NumPy, `a += b` writes into whatever `a` is a view of."""
    for path in (data.ROOT / "rdted_jax/core").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not any(isinstance(node, ast.AugAssign) for node in nodes), path


@pytest.mark.parametrize("library", [on_numpy, on_jax])
def test_counting_and_looking_up(library):
    rng = np.random.default_rng(0)
    for flags in (np.ones(96, bool), rng.random(1024) < 0.5, rng.random(45) < 0.5):
        assert_array_equal(library.running_count(library.namespace.asarray(flags)), flags.cumsum())
    result = library.look_up(np.array([5.0, 7.0, 2.0]), library.namespace.array([2.0, 0.0, 1.0]))
    assert_array_equal(result, [2, 5, 7])


def test_both_libraries_offer_every_operation():
    names = [name for name, value in vars(on_numpy).items() if callable(value) and name[0] != "_"]
    names = [name for name in names if inspect.getmodule(getattr(on_numpy, name)) is on_numpy]
    assert len(names) > 15 and all(hasattr(on_jax, name) for name in names)


@pytest.fixture
def compiled(monkeypatch):
    """Records the calls for which `auto` turns to JAX, and runs them on NumPy."""
    calls = []
    monkeypatch.setattr(choosing, "_spent", {})
    monkeypatch.setattr(choosing, "_jax_runner", lambda: calls.append(1) or NUMPY)
    return calls


def test_auto_compiles_once_repeated_calls_have_cost_as_much(compiled, monkeypatch):
    monkeypatch.setattr(choosing, "_FITS_PER_COMPILE", 20)
    for cutoff in range(15):
        rd.fit(Y, X, cutoff)
        rd.fit(Y, X, cutoff, p=2)
    assert not compiled
    for cutoff in range(10):
        rd.fit(Y, X, cutoff)
    assert 4 <= len(compiled) <= 7
    compiled.clear()
    rd.fit(Y, X, kernel="uniform"), rd.fit(Y, X, backend="numpy")
    assert not compiled


def test_auto_never_compiles_for_one_huge_fit():
    fit = rd.fit("y", "x", data=data.simulated())
    config = fit.dataset.config(fit.settings)
    assert choosing.fit_cost(config, 10**6, 1) < choosing.fit_cost(config, 10**9, 3) < 1


def test_auto_compiles_for_a_large_batch(compiled, monkeypatch):
    monkeypatch.setattr(choosing, "_FITS_PER_COMPILE", 20)
    rd.fit_many(np.tile(Y, (5, 1)), X).tidy(), rd.sweep(Y, X).tidy()
    assert not compiled
    rd.fit_many(np.tile(Y, (25, 1)), X, p=2)
    assert len(compiled) == 1


def test_an_unknown_back_end():
    for function in (rd.fit, rd.sweep, rd.fit_many):
        with pytest.raises(rd.InputError, match="Unknown backend 'np'"):
            function(Y, X, backend="np")


def test_a_fit_of_concrete_data_works_inside_jit(backend):
    scaled = jax.jit(lambda k: k * rd.fit(Y, X, backend=backend).estimate[0])
    assert_allclose(scaled(2.0), 2 * rd.fit(Y, X).estimate[0], rtol=1e-6)


@pytest.mark.parametrize("name", ["y", "x", "weights", "covariates", "cutoff", "h", "alpha"])
def test_a_traced_argument_is_sent_to_the_core(name):
    value = jnp.asarray(np.abs(X) if name in ("y", "x", "weights", "covariates") else 0.5)
    with pytest.raises(rd.InputError, match=r"is traced.*rdted_jax\.core"):
        jax.jit(lambda traced: rd.fit(**{"y": Y, "x": X, name: traced}).estimate)(value)


@pytest.mark.usefixtures("x64")
def test_strict_promotion(backend):
    expected = rd.fit(Y, X, h=30)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        with warnings.catch_warnings(action="error"):
            assert_same(rd.fit(Y, X, h=30, backend=backend), expected)
        if backend == "jax":
            slopes = jax.grad(lambda y: rd.core.estimate(y, X, 30.0).estimate[0])(Y)
            assert_allclose(slopes @ Y, expected.estimate[0])


def test_a_long_fit_is_never_given_the_passes_of_another():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 70_000))
    first = rd.fit(y, x, h=0.1, backend="numpy")
    y *= 2
    second = rd.fit(y, x, h=0.1, backend="numpy")
    assert_allclose(second.cov, 4 * first.cov, rtol=1e-9)
    for option in ({"neighbors": 9}, {"treated": "below"}):
        second.honest()
        settings = replace(second.settings, **option)
        result, alone = build_fit(second.dataset, settings), rd.fit(y, x, h=0.1, **option)
        assert_allclose([*result.estimate, *result.cov[0]], [*alone.estimate, *alone.cov[0]])


def test_checks_that_reuse_a_long_fits_passes_give_the_same_digits():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-1, 1, (2, 70_000))
    first, other = (rd.fit(y, x, h=0.1, backend="numpy") for y in (x + noise, noise**2))
    alone = first.to_json()  # the other fit came between
    again = rd.fit(x + noise, x, h=0.1, backend="numpy")
    kept = remembering._LATEST["residuals"][1]
    assert again.to_json() == alone and remembering._LATEST["residuals"][1] is kept
    theirs = rd.honest(noise**2, x, backend="numpy")
    assert_allclose(other.honest().cov, theirs.cov, rtol=1e-12)
    del first, other, again, theirs
    gc.collect()
    assert not remembering._LATEST


def test_cr2_with_many_covariates_agrees():
    frame = data.simulated()
    options = {"covariates": np.random.default_rng(0).normal(size=(1500, 8)), "vce": "cr2", "h": 40}
    fits = [
        rd.fit("y", "x", data=frame, cluster="g", backend=b, **options) for b in ("numpy", "jax")
    ]
    assert_allclose(fits[0].cov, fits[1].cov, rtol=1e-8)

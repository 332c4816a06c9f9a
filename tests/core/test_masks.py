"""Padding by a mask, and a covariate that single precision would lose."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rdted_jax as rd
from rdted_jax.core import Status

RNG = np.random.default_rng(0)
X, Z, NOISE = RNG.uniform(-1, 1, 512), *RNG.normal(size=(2, 512))
Y, KEEP = (X >= 0) + Z + NOISE / 2, np.arange(512) < 480
CALLS = {
    "estimate": lambda y, x, z, **options: rd.core.estimate(y, x, 0.6, covariates=z, **options),
    "honest": lambda y, x, z, **options: rd.core.honest(y, x, 0.6, 1.0, covariates=z, **options),
    "kink": lambda y, x, z, **options: rd.core.kink(
        y, x, 0.9, slope_change=1.0, covariates=z, **options
    ),
    "moderate": lambda y, x, z, **options: rd.core.moderate(
        y, x, jnp.sin(jnp.arange(512.0)), 0.6, covariates=z, **options
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_nan_is_counted_without_a_mask_and_fails_under_one(name):
    call, lost = CALLS[name], np.where(KEEP, Z, np.nan)
    dropped, masked = call(Y, X, lost), call(Y, X, lost, mask=KEEP)
    assert (dropped.status, dropped.n_dropped, masked.status, masked.n_dropped) == (0, 32, 0, 0)
    assert_allclose(masked.estimate, dropped.estimate)
    assert call(Y, np.where(KEEP, X, np.nan), lost).n_dropped == 0
    for columns in ((Y, X, lost), (Y + lost, X, Z), (Y, X + 0 * lost, Z)):
        assert call(*columns, mask=np.ones(512, bool)).status == Status.NOT_FINITE


def test_a_mask_gives_the_gradient_of_the_rows_alone():
    def loss(w, y, x, z, mask=None):
        return rd.core.estimate(y - w * z, x, 0.5, mask=mask).cov[0, 0]

    with jax.enable_x64():
        padded = jax.grad(loss)(0.1, Y, X, Z, KEEP)
        assert_allclose(padded, jax.grad(loss)(0.1, Y[KEEP], X[KEEP], Z[KEEP]))
    with pytest.raises(rd.InputError, match="mask must be True or False"):
        loss(0.1, Y, X, Z, 1.0 * KEEP)


@pytest.mark.parametrize("name", CALLS)
def test_float32_tells_a_lost_covariate_from_a_collinear_one(name):
    year = 2000.0 + np.arange(512) % 21
    assert CALLS[name](Y, X, np.c_[year, year**2]).status == Status.LOW_PRECISION
    centred = np.c_[year - 2010, (year - 2010) ** 2]
    for fine in (centred, np.c_[year, 0.3 * year + 7], np.c_[Z, 3 * X], np.c_[Z, 0 * Z]):
        assert CALLS[name](Y, X, fine).status == 0


def test_a_covariate_that_the_groups_absorb_is_no_failure_in_float32():
    group = np.arange(512) % 9
    result = rd.core.estimate(Y, X, 0.6, covariates=np.c_[Z, np.sin(group)], fixed_effects=group)
    assert result.status == 0 and result.covariates_used.tolist() == [True, False]


def test_export_says_that_the_rows_must_be_fixed():
    rows = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n"), jnp.float32)
    with pytest.raises(rd.InputError, match="number of rows must be fixed"):
        jax.export.export(jax.jit(lambda y, x: rd.core.estimate(y, x, 0.5)))(rows, rows)

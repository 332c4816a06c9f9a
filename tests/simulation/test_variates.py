"""The named designs draw bits and variates by faster functions than JAX's, to the same values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from rdted_jax.simulation import devices
from rdted_jax.simulation.dgps import DGP
from rdted_jax.simulation.drawing import make_sampler
from rdted_jax.simulation.variates import beta_2_4, bits, inverse_erf, standard_normal

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("run", [lambda f: f, jax.jit], ids=["eager", "compiled"])
def test_the_inverse_error_function(run):
    x = np.r_[np.geomspace(1e-300, 0.9, 999), 1 - np.geomspace(2.0**-53, 1, 9999), 1, 1.5, np.nan]
    for signed in (x, -x):
        assert_allclose(run(inverse_erf)(jnp.asarray(signed)), special.erfinv(signed), rtol=2e-13)


def test_our_bits_are_those_of_jax():
    key = jax.random.key(2**40 + 5)
    assert_array_equal(bits(key, (7, 3, 41)), jax.random.bits(key, (7, 3, 41), jnp.uint64))


def test_a_chunk_holds_the_values_of_the_users_own_function():
    def design(key, n):
        first, second = jax.random.split(key)
        return jax.random.truncated_normal(first, -1, 3, (n,)), jax.random.normal(second, (n,))

    sampler, mesh = make_sampler(DGP(design, jnp.sin), 5000, (), {}, 7), devices.all_devices()
    chunk = devices.DRAW(sampler.code, {}, 7, 2, size=3, mesh=mesh)
    for j in range(3):
        own = design(jax.random.fold_in(jax.random.key(7), 2 + j), 5000)
        assert_allclose([chunk.y[j], chunk.x[j]], own, rtol=1e-11)
        assert_array_equal(sampler.replication({}, 7, 2 + j)[:2], own)


def test_our_normal_draws_are_those_of_jax(x64):
    key = jax.random.key(3)
    assert_allclose(standard_normal(key, (999, 2)), jax.random.normal(key, (999, 2)), rtol=1e-11)


def test_the_beta_quantiles():
    u = np.r_[np.geomspace(2.0**-33, 0.5, 999), 1 - np.geomspace(2.0**-33, 0.5, 999)]
    assert_allclose(beta_2_4(jnp.asarray(u)), special.betaincinv(2, 4, u), rtol=0, atol=1e-13)

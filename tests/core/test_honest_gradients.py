"""`core.honest` under jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rdted_jax as rd
from rdted_jax import core
from tests.support import data

pytestmark = pytest.mark.usefixtures("x64")
FRAME = data.simulated(400, seed=3)
Y, X = FRAME.y.to_numpy(), FRAME.x.to_numpy()


def outputs(values):
    fit = core.honest(**values)
    band = core.honest_band(fit, 12.0, -8.0, 15.0, values["alpha"])
    return jnp.hstack([fit.lower, fit.upper, fit.region_critical_value, *band])


@pytest.mark.slow
@pytest.mark.parametrize(
    "given", [{}, pytest.param({"h": 41.0, "bound": 3e-4}, marks=pytest.mark.slow)], ids=str
)
def test_gradients_match_differences_and_a_failure_spoils_nothing(given):
    rng, mix = np.random.default_rng(0), np.random.default_rng(1).normal(size=8)
    values = {"y": Y, "x": X, "alpha": 0.05} | given

    @jax.jit
    @jax.value_and_grad
    def total(values):
        both = jnp.stack([values["y"], jnp.ones(400)])  # a constant outcome fails
        return jnp.nansum(jax.vmap(lambda y: outputs(values | {"y": y}))(both) * mix)

    fit = rd.honest(Y, X, **given)
    band = fit.band((-8, 15))
    expected = [*fit.tidy().lower, *fit.tidy().upper, fit.region().critical_value]
    value, gradient = total(values)
    assert_allclose(value, mix @ [*expected, *band.at(12), band.critical_value], rtol=1e-8)
    for name, at in values.items():
        move = {"y": rng.normal(size=400), "x": np.sin(X / 7)}.get(name, at) * 1e-5
        change = total(values | {name: at + move})[0] - total(values | {name: at - move})[0]
        assert_allclose(np.vdot(gradient[name], move), change / 2, rtol=1e-4, err_msg=name)

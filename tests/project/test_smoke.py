"""A short pass through each way of running, which `make smoke` repeats under the newest JAX."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rdted_jax as rd
from rdted_jax.engine.xla_options import compiler_options


def test_the_senate_fit(senate, backend):
    fit = rd.fit("y", "x", data=senate, backend=backend)
    assert_allclose([fit.h[0], *fit.estimate_bc], [17.754398, 7.506502, 0.332118], atol=1e-6)


def test_most_compiler_options_are_accepted():
    assert len(compiler_options(one_core=True)) >= 4


@pytest.mark.usefixtures("x64")
def test_a_gradient(senate):
    y, x = senate.dropna(subset="y")[["y", "x"]].to_numpy().T
    weights = jax.grad(lambda y: rd.core.estimate(y, x, 17.754398).estimate[0])(y)
    assert_allclose(weights @ y, 7.414131, atol=1e-6)


@pytest.mark.parametrize("jump", [1.0, 5.0])
def test_an_edited_design_draws_its_own_data(jump):
    """The two differ only in a long constant, which newer JAX leaves out of a program's text."""
    table = np.full(500, jump)
    mean = jax.jit(lambda x: x + (x >= 0) * table)

    def draw(key, n):
        x, noise = jax.random.normal(key, (2, n))
        return mean(x) + noise / 10, x

    study = rd.simulate(rd.DGP(draw, lambda x: jump + 0 * x), 500, 40, h=0.4, delta=0.1)
    assert abs(study.table("bias_effect").value.item()) < 0.05


def test_a_study():
    table = rd.simulate("dgp2", replications=250).table()
    assert table.failed.max() == 0 and 0.88 < table.value[0] < 0.98

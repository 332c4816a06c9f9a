"""A short pass through each way of running, which `make smoke` repeats under the newest JAX."""

import jax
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


def test_a_study():
    table = rd.simulate("dgp2", replications=250).table()
    assert table.failed.max() == 0 and 0.88 < table.value[0] < 0.98

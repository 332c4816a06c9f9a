"""Workers forked from a process that has started JAX."""

import os
import sys

import pytest

from tests.support.processes import run

SCRIPT = """
import multiprocessing, jax, numpy as np
{parent}
jax.numpy.ones(3).block_until_ready()
x = np.random.default_rng(0).uniform(-1, 1, 500)
y = (x >= 0) + np.sin(1000 * x) / 10

def work(call):
    import rdted_jax as rd
    try:
        return str(eval(call))
    except rd.RDError as error:
        return str(error)

with multiprocessing.get_context("fork").Pool(1) as pool:
    for call in [
        "'Sharp RD' in rd.fit(y, x).summary()",
        "rd.sweep(y, x, h=np.linspace(0.2, 1, 50)).n_failed == 0",
        "rd.fit(y, x, backend='jax')",
        "rd.core.estimate(y, x, 0.5)",
        "rd.simulate('dgp1')",
        "rd.fit(y, x).influence()",
    ]:
        print(pool.apply_async(work, [call]).get(timeout=120))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")
@pytest.mark.parametrize("parent", ["import rdted_jax", ""], ids=["imported", "not imported"])
def test_a_plain_fit_works_and_jax_names_spawn(parent):
    lines = run([sys.executable, "-c", SCRIPT.format(parent=parent)]).splitlines()
    assert lines[:2] == ["True", "True"] and len(lines) == 6
    assert all("spawn" in line for line in lines[2:])

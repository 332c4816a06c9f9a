"""A gradient through bandwidth selection and the fit compiles for a GPU."""

import jax
import numpy as np

from rdted_jax import core
from tests_gpu.compiling import a100


def test_the_host_waits_for_no_step_of_a_gradient():
    def band_edge(y, x):
        h, b, _ = core.select_bandwidth(y, x)
        fit = core.estimate(y, x, h, b)
        return core.band(fit.estimate_bc, fit.cov, 0.5, -1, 1).lower

    with jax.enable_x64(True):
        program = a100.compiled(jax.value_and_grad(band_edge), np.zeros(256), np.zeros(256))
    assert a100.counts(program.as_text())["waits"] == 0

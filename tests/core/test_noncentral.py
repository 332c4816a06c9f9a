"""The noncentral quantiles, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from rdted_jax.core.inference import noncentral
from rdted_jax.core.inference.uniform_band import tube_critical_value
from rdted_jax.engine.runner import NUMPY

SHIFTS = np.array([1e-6, 0.3, 1, 2, 4, 7, 10, 30, 300])


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("dof", [None, 1.2, 3, 8, 300, 1e5])
def test_quantiles(size, dof):
    for alpha in np.array([0.9, 0.5, 0.05, 1e-3, 1e-6]):
        squared = NUMPY(noncentral.quantile, SHIFTS, size, alpha, dof) ** 2
        if dof is None:
            level = stats.ncx2.sf(squared, size, SHIFTS**2)
        else:
            level = stats.ncf.sf(squared * (dof - 1) / dof / size, size, dof - 1, SHIFTS**2)
        assert_allclose(level, alpha, rtol=1e-5)


@pytest.mark.parametrize("length", [0, 1.3, 5])
def test_the_bands_critical_value(length):
    def normal(c):
        return length / np.pi * np.exp(-(c**2) / 2) + 2 * stats.norm.sf(c) - 0.05

    def student(s, nu=11):
        return length / np.pi * (1 + s**2 / nu) ** (-nu / 2) + 2 * stats.t.sf(s, nu) - 0.05

    ours = [
        NUMPY(tube_critical_value, np.float64(length), 0.05, dof) for dof in (None, np.float64(12))
    ]
    expected = optimize.brentq(normal, 1, 9), optimize.brentq(student, 1, 9) * np.sqrt(12 / 11)
    assert_allclose(ours, expected, rtol=1e-8)

"""The sort on the device is exact and stable."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rdted_jax.core.sample.device_sort import argsort


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_against_numpy(dtype):
    rng, limit = np.random.default_rng(0), np.iinfo(dtype)
    spread = rng.integers(limit.min, limit.max, 3000, dtype)
    near = rng.integers(-9, 9, 3000, dtype)  # these differ only in the bits that hold the position
    keys = np.stack(
        [
            spread,
            near,
            spread[0] // 2 + near,
            np.resize([limit.max, limit.min, 0], 3000).astype(dtype),
        ]
    )
    assert_array_equal(jax.jit(jax.vmap(argsort))(keys), np.argsort(keys, kind="stable"))

import os
import tempfile

# Most tests wait for the compiler, not for arithmetic. Subprocesses compile as users do.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"
# Workers share what they compile, through a cache that the first process makes and removes.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory()
    os.environ["RDTED_CACHE_DIR"] = _cache.name
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the workers fill the cores already
os.environ["MPLBACKEND"] = "Agg"

import jax
import pytest
from hypothesis import settings

from tests.support import data

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["numpy", "jax"])
def backend(request):
    return request.param


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def senate():
    return data.senate()


@pytest.fixture
def senate_csv(tmp_path):
    path = tmp_path / "senate.csv"
    data.senate().to_csv(path, index=False)
    return path

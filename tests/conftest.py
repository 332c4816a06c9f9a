import gc
import os
import tempfile
from importlib.metadata import version

# These tests run on the CPU wherever they are, so they hold on a machine with a GPU too. Those of
# `make test-gpu` run there.
os.environ["JAX_PLATFORMS"] = "cpu"
# Most tests wait for the compiler, not for arithmetic. An unknown flag would end the process, so
# all but the first are for the one version of XLA on which they are known.
_flags = ["--xla_backend_optimization_level=0"]
if version("jaxlib").startswith("0.10."):
    _flags += ["--xla_cpu_use_fusion_emitters=false", "--xla_cpu_parallel_codegen_split_count=1"]
os.environ["XLA_FLAGS"] = " ".join(_flags)
gc.set_threshold(200_000, 50, 50)  # tracing makes many objects and little garbage
# Workers share what they compile, through caches that the first process makes and removes.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory()
    os.environ["RDTED_CACHE_DIR"] = os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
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

import os

# Most tests wait for the compiler, not for arithmetic. Subprocesses compile as users do.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
os.environ["RDTED_CACHE_DIR"] = ""
os.environ["MPLBACKEND"] = "Agg"

import jax
import pytest
from hypothesis import settings

from tests.support import data

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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

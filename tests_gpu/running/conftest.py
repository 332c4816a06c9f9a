"""These tests run on a GPU, with XLA's optimisation on, and compare with NumPy or the CPU."""

import gc
import os

# Several workers share the one GPU, and each compiles for itself.
os.environ.update(XLA_PYTHON_CLIENT_PREALLOCATE="false", RDTED_CACHE_DIR="")
gc.set_threshold(200_000, 50, 50)  # tracing makes many objects and little garbage

import jax
import pytest

from tests.support.transfers import pretend_gpu


def pytest_addoption(parser):
    parser.addoption(
        "--as-if-gpu",
        action="store_true",
        help="Run a GPU's programs on the CPU, to try the tests.",
    )


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore::rdted_jax.RDWarning")
    if config.getoption("--as-if-gpu"):
        pretend_gpu()
    elif jax.default_backend() != "gpu":
        raise pytest.UsageError("JAX finds no GPU. Install the cuda extra, and check the driver.")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield

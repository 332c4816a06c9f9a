"""`rd.core` under `shard_map` and explicit axes. `make smoke` traces it under the newest JAX."""

import sys

import pytest

from tests.support.data import ROOT
from tests.support.processes import UNOPTIMIZED, run

pytestmark = pytest.mark.slow


def on_four_devices(action, name):
    script = ROOT / "tests/support/sharded.py"
    assert run([sys.executable, script, action, name], XLA_FLAGS=UNOPTIMIZED) == f"{name} passed\n"


@pytest.mark.parametrize("action", ["trace", "run"])
@pytest.mark.parametrize("name", ["plain", "options", "kink", "moderate", "honest"])
def test_every_function_and_its_gradient(action, name):
    on_four_devices(action, name)


def test_split_datasets_and_split_rows_give_the_same_numbers():
    on_four_devices("run", "layouts")

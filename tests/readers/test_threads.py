"""All threads share the warning filters and Matplotlib's settings, so the library leaves them."""

import re

from tests.support.data import ROOT


def test_only_the_command_changes_shared_settings():
    sources = (ROOT / "rdted_jax").rglob("*.py")
    pattern = re.compile(r"catch_warnings|filterwarnings|simplefilter|rc_context|option_context")
    assert [path.name for path in sources if pattern.search(path.read_text())] == ["entry.py"]

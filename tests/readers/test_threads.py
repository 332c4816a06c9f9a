"""All threads share the warning filters and Matplotlib's settings, so the library leaves them."""

import re
import warnings

import pandas as pd
import pytest

from rdted_jax.readers import read_table, stata
from tests.support.data import ROOT


def test_only_the_command_changes_shared_settings():
    sources = (ROOT / "rdted_jax").rglob("*.py")
    pattern = re.compile(r"catch_warnings|filterwarnings|simplefilter|rc_context|option_context")
    assert [path.name for path in sources if pattern.search(path.read_text())] == ["entry.py"]


def test_a_warning_issued_during_a_stata_read_arrives(tmp_path, monkeypatch):
    def chunks(*arguments, read=stata._chunks):
        warnings.warn("from elsewhere", stacklevel=1)
        return read(*arguments)

    path = tmp_path / "towns.dta"
    pd.DataFrame({"town": ["Z@rich"]}).to_stata(path, version=118, write_index=False)
    path.write_bytes(path.read_bytes().replace(b"Z@rich", "Zürich".encode("cp1252")))
    monkeypatch.setattr(stata, "_chunks", chunks)
    with pytest.warns() as caught:
        assert read_table(path, encoding="cp1252")["town"][0] == "Zürich"
    assert [str(one.message) for one in caught] == ["from elsewhere"]

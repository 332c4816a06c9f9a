"""Output files are written whole or not at all, and never over an input."""

import os

import pytest

from rdted_jax.errors import InputError
from rdted_jax.typeset.atomic import check_output, write_atomically


def test_a_new_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    write_atomically(tmp_path / "new", "τ\n")
    assert (tmp_path / "new").read_bytes() == "τ\n".encode()
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_replacing_follows_links_and_keeps_permissions(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    write_atomically(link, b"new")
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o600)


def test_a_failed_write_leaves_the_old_file_alone(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        write_atomically(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_refused_outputs(tmp_path):
    (data := tmp_path / "data.csv").touch()
    (tmp_path / "soft").symlink_to(data)
    (tmp_path / "hard").hardlink_to(data)
    cases = {"data.csv": "input", "soft": "input", "hard": "input", ".": "folder", "a/b": "exist"}
    for name, message in cases.items():
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name, ["-", data])
    check_output(tmp_path / "out.json", ["-", data])

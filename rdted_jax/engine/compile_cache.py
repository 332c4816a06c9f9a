"""The folder in which compiled programs outlive their process."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

_CHECKED = "whole-entries.txt"


@cache
def use_cache_folder() -> None:
    """Point JAX's persistent cache at `RDTED_CACHE_DIR`, unless it has a folder already."""
    folder = os.environ.get("RDTED_CACHE_DIR")
    if not folder or jax.config.values["jax_compilation_cache_dir"]:
        return
    with suppress(OSError):  # without a folder we are only slower
        os.makedirs(folder, mode=0o700, exist_ok=True)  # its entries are code
        compilation_cache.set_cache_dir(folder)
        compilation_cache.reset_cache()  # an earlier compile may have settled on no cache
        remove_damaged(Path(folder))


def remove_damaged(folder: Path) -> None:
    """Delete the entries that were cut short, which JAX never writes again. Each is read once."""
    record = folder / _CHECKED
    known = set(record.read_text(errors="replace").splitlines()) if record.exists() else set()
    whole = set()
    for entry in folder.glob("*-cache"):
        with suppress(FileNotFoundError):  # another process was first
            line = f"{entry.name} {entry.stat().st_size}"
            if line in known or _is_whole(entry.read_bytes()):
                whole.add(line)
            else:
                entry.unlink()
    if whole != known:
        record.write_text("\n".join(sorted(whole)))


def _is_whole(content: bytes) -> bool:
    try:
        # Only JAX knows which compressor it uses.
        from jax._src.compilation_cache import decompress_executable
    except ImportError:
        return True
    try:
        return bool(decompress_executable(content))
    except Exception:  # each compressor has its own
        return False

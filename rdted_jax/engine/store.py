"""The cache of compiled programs on disk. If it cannot be used, programs are compiled again.

An entry is a checksum of its name and its content, then the content. Entries are code, so only
those that nobody but the user could have written are read.
"""

import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

_MOST_BYTES = 256 << 20
_SUFFIX = ".program"


def folder() -> Path | None:
    """Return where the entries are, or None if the store is turned off."""
    base = os.environ.get("RDTED_CACHE_DIR")
    if base == "":
        return None
    name = f"programs-{os.getuid()}" if hasattr(os, "getuid") else "programs"
    return Path(os.path.expanduser(base or platformdirs.user_cache_dir("rdted-jax")), name)


def read(name: str) -> bytes | None:
    """Return an entry's content, if it is there, private and whole."""
    if (home := folder()) is None:
        return None
    try:
        if not _is_private(home.stat()):
            return None
        with open(path := home / (name + _SUFFIX), "rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum = file.read(hashlib.sha256().digest_size)
            content = file.read()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)  # which keeps it from being the next to go
    return content if checksum == _checksum(name, content) else None


def write(name: str, content: bytes) -> None:
    """Add an entry, and delete the least recently used ones that are then too many."""
    if (home := folder()) is None:
        return
    with suppress(OSError):
        home.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(home.stat()):
            return
        handle, temporary = tempfile.mkstemp(_SUFFIX, ".", home)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(name, content) + content)
            os.replace(temporary, home / (name + _SUFFIX))
        finally:
            Path(temporary).unlink(missing_ok=True)
        _trim(home)


def _trim(home: Path) -> None:
    entries = []
    for entry in os.scandir(home):
        with suppress(OSError):  # another process was first
            if entry.name.endswith(_SUFFIX):
                entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > _MOST_BYTES:
            Path(path).unlink(missing_ok=True)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows has other permissions, and a cache folder per user
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)

"""Output files that appear whole or not at all, and never replace an input."""

import os
import secrets
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from rdted_jax.errors import InputError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise `InputError` if `path` cannot be written or is one of `inputs`, also through a link."""
    name, target = os.fspath(path), os.path.realpath(path)
    folder = os.path.dirname(target)
    if os.path.isdir(target) or name.endswith(("/", os.sep)):
        raise InputError(f"Cannot write {name!r}: it is a folder. Give a file name.")
    if _is_stream(path):
        return
    if not os.path.isdir(folder):
        raise InputError(f"Cannot write {name!r}: the folder {folder!r} does not exist.")
    for source in inputs:
        with suppress(OSError):  # A file that does not exist yet is not an input.
            if os.path.samefile(source, target):
                raise InputError(
                    f"Cannot write {name!r}: it is the input {os.fspath(source)!r}. "
                    "Choose another name."
                )
    if not all(os.access(each, os.W_OK) for each in (folder, target) if os.path.exists(each)):
        raise InputError(f"Cannot write {name!r}: permission denied.")


def write_atomically(path: PathLike, data: str | bytes) -> None:
    """Write `data` (text as UTF-8) so that `path` holds either all of it or what it held before.

    A symbolic link is followed, and a file that is replaced keeps its permissions.
    """
    check_output(path)
    content = data.encode(errors="backslashreplace") if isinstance(data, str) else data
    try:
        if _is_stream(path):
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)!r}: {error.strerror}.") from error


def _is_stream(path: PathLike) -> bool:
    """Say whether `path` is a pipe or a device, which must be written to and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _replace(target: Path, content: bytes) -> None:
    # Not mkstemp: its files are private, whatever the umask says.
    temporary = target.with_name(f".rdted-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            with suppress(FileNotFoundError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)

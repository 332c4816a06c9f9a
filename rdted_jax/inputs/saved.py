"""The steps that reading a saved fit and reading a saved study share."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rdted_jax.argument_types import FilePath
from rdted_jax.errors import InputError

# With the version that this release writes. A finished checkpoint holds a study too.
STUDY_FORMATS = {"rdted-study": 1, "rdted-checkpoint": 3}


def read_saved(path: FilePath) -> bytes:
    """Return a file's content, or say why not."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path!s:.200}: {error.strerror}.") from error


def parsed(text: str | bytes) -> dict[str, Any]:
    """Return a JSON object; an empty one if the text is other JSON."""
    try:
        saved = json.loads(text)
    except ValueError as error:
        raise InputError(f"The saved result is not valid JSON: {error}.") from error
    return saved if isinstance(saved, dict) and isinstance(saved.get("format"), str) else {}


@contextmanager
def reading(saved: Mapping[str, Any], version: int) -> Iterator[None]:
    """Check the format's version, and report any error inside the block as a damaged result."""
    if saved.get("format_version") != version:
        raise InputError(
            f"The result has format version {saved.get('format_version')!r}; this release reads "
            f"version {version}. Upgrade rdted-jax."
        )
    try:
        yield
    except (KeyError, TypeError, AttributeError, ValueError, IndexError) as error:
        raise InputError(
            f"The saved result is damaged ({type(error).__name__}: {error})."
        ) from error

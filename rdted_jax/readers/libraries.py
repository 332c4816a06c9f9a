"""Importing the optional libraries behind the less common formats."""

import importlib
from types import ModuleType

from rdted_jax.errors import InputError


def require(module: str, package: str, files: str) -> ModuleType:
    """Import `module`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"Reading {files} files needs the package {package}. Run: pip install {package}"
        ) from error

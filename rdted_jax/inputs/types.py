"""The types of the arguments that users pass, which `argument_types` declares."""

from rdted_jax.argument_types import (
    Bandwidth,
    Column,
    Columns,
    Cutoff,
    CutoffLabel,
    FilePath,
    Frame,
    Grid,
    Pair,
    Window,
)

__all__ = [
    "Bandwidth", "Column", "Columns", "Cutoff", "CutoffLabel", "FilePath", "Frame", "Grid", "Pair",
    "Window",
]  # fmt: skip

"""Data files in: `source` opens one, its format gives raw columns, and `convert` types them."""

from rdted_jax.readers.read import read_numbered, read_table

__all__ = ["read_numbered", "read_table"]

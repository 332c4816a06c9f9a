"""Reading data files into frames.

`source` opens a file, the module of its format gives raw columns, `where` filters their rows, and
`convert` gives each column its type. `read` joins these steps.
"""

from rdted_jax.readers.read import read_numbered, read_table

__all__ = ["read_numbered", "read_table"]

"""The `rdted` command. Each command imports the library only once it runs, so help is instant."""

from rdted_jax.cli.entry import main

__all__ = ["main"]

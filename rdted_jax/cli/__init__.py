"""The `rdted` command."""

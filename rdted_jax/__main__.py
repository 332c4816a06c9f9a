"""`python -m rdted_jax` is the `rdted` command."""

from rdted_jax.cli import main

if __name__ == "__main__":
    main()

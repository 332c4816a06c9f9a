"""The command `rdted merge`, for joining the shards of a study."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli import flags, studies


@click.command("merge")
@click.argument("files", nargs=-1, required=True)
@studies.SHOWN
@flags.output("--csv", "Write the table as CSV.")
def command(files: tuple[str, ...], **shown: Any) -> None:
    """Join the shards in FILES, which `simulate --shard` saved, into the whole study."""
    studies.check_files(files, shown)
    studies.show_study(rd.merge_studies(files), **shown)

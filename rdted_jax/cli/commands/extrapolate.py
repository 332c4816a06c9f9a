"""The command `rdted extrapolate`, for effects away from the cutoff."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.assumption_flags import EXTRAS, fit_and_extras
from rdted_jax.cli.job import Job, as_job


@click.command("extrapolate")
@flags.COLUMNS
@click.option(
    "--over",
    nargs=2,
    multiple=True,
    metavar="LOW HIGH",
    help="A stretch, in the units of x. Repeatable.  [default: three on each side, out to 2h]",
)
@click.option(
    "--side",
    type=click.Choice(["treated", "control", "all"]),
    help="Take all of those rows as one stretch.",
)
@click.option(
    "--assume",
    multiple=True,
    callback=flags.names,
    metavar="NAME,NAME",
    help="The assumptions to run.  [default: all that can]",
)
@EXTRAS
@flags.BOUND
@flags.SELECTOR
@flags.BANDWIDTHS
@flags.ESTIMATOR
@flags.TABLE_FORMAT
@as_job("each assumption's intervals", "the intervals")
def command(job: Job, over: Any, side: Any, assume: Any, table: Any, **options: Any) -> None:
    """Say from FILE whether the effect holds away from the cutoff, under each known assumption."""
    flags.check_table(table, False, job.as_json)
    if over and side:
        raise click.UsageError("Give --over or --side, not both.")
    fit, extras = fit_and_extras(job, options)
    if not isinstance(fit.cutoff, str):
        over = [[_number(end) for end in pair] for pair in over]
    result = fit.extrapolate(over or side, assume=assume or None, **extras)
    job.show(result, result.json_content(), table and result.table(table))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise rd.InputError(
            f"--over takes two numbers, as in --over 40 60, not {text!r}."
        ) from None

"""The commands `rdted power` and `rdted best-cutoff`, for planning a study or a policy."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax import defaults
from rdted_jax.cli import flags
from rdted_jax.cli.assumption_flags import EXTRAS, fit_and_extras
from rdted_jax.cli.job import Job, as_job

_FIT = flags.together(flags.SELECTOR, flags.BANDWIDTHS, flags.ESTIMATOR)
_CHOICE = "cutoff", "gain", "gain_lower", "share", "expands", "cost", "assumption", "withheld"


@click.command("power")
@flags.COLUMNS
@click.option("--effect", type=float, help="A true effect to plan for.")
@click.option("--ted", type=float, help="A true TED to plan for.")
@click.option("--power", default=defaults.POWER, help="The wanted chance of rejecting zero.")
@click.option("--n", type=int, help="The rows to plan for.  [default: those of FILE]")
@_FIT
@as_job("the power curves", "the table")
def power(job: Job, **options: Any) -> None:
    """Plan a study like FILE's: its power, the rows it needs, and what it can detect."""
    plan = {name: options.pop(name) for name in ("effect", "ted", "power", "n")}
    result = rd.fit(**job.load(options)).power_curve(**plan)
    job.show(result, ("n", "power", "withheld"))


@click.command("best-cutoff")
@flags.COLUMNS
@click.option("--cost", default=0.0, help="Cost of treating a row, in the units of the outcome.")
@click.option("--band", default="linear", metavar="NAME", help="What it rests on: linear, honest.")
@click.option("--lower-is-better", is_flag=True, help="The aim is to lower the outcome.")
@click.option("--assume", metavar="NAME", help="Rest it on an assumption of `extrapolate` instead.")
@EXTRAS
@flags.BOUND
@_FIT
@as_job("each move's gain and its lower bound", "the moves")
def best_cutoff(job: Job, **options: Any) -> None:
    """Find from FILE the move of the cutoff with the largest guaranteed gain."""
    aim = {name: options.pop(name) for name in ("cost", "band", "lower_is_better", "assume")}
    if options["bound"] is not None and aim["band"] == "linear" and aim["assume"] != "smooth":
        raise click.UsageError("--bound goes with --band honest, or --assume smooth.")
    fit, extras = fit_and_extras(job, options)
    job.show(fit.best_cutoff(**aim, **extras), _CHOICE)

"""`rdted kink`."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax import defaults
from rdted_jax.cli import flags
from rdted_jax.cli.job import Job, as_job
from rdted_jax.errors import attempt

_KEYS = "h", "b", "n", "n_dropped", "n_effective", "slope_change", "effect_set", "concerns"


@click.command("kink")
@flags.KINK_COLUMNS
@click.option("--treatment", metavar="COL", help="Amount of treatment, whose kink is estimated.")
@click.option("--slope-change", type=float, help="Or its known slope above less that below.")
@click.option(
    "--bwselect", default=defaults.BWSELECT, metavar="NAME", help="One of rdrobust's selectors."
)
@flags.BANDWIDTHS
@flags.BOUND
@flags.KINK_ESTIMATOR
@as_job("the outcome and the treatment", "the estimates")
def command(job: Job, **options: Any) -> None:
    """Estimate from FILE the effect of a treatment that bends at the cutoff."""
    result = rd.kink(**job.load(options))
    honest = job.as_json and not isinstance(attempt(result.honest_interval), str)
    keys = _KEYS + ("honest_interval",) * honest
    job.show(result, keys)

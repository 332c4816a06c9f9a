"""The command `rdted kink`, for the regression kink design."""

from contextlib import suppress
from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.job import Job, as_job, json_values
from rdted_jax.options import KINK_OPTIONS

_JSON_KEYS = "h", "b", "n", "n_dropped", "n_effective", "slope_change", "effect_set", "concerns"


@click.command("kink")
@flags.KINK_COLUMNS
@click.option("--treatment", metavar="COL", help="Amount of treatment, whose kink is estimated.")
@click.option("--slope-change", type=float, help="Or its known slope above less that below.")
@flags.option_flags(["bwselect"], KINK_OPTIONS)
@flags.BANDWIDTHS
@flags.BOUND
@flags.KINK_ESTIMATOR
@as_job("the outcome and the treatment", "the estimates")
def command(job: Job, **options: Any) -> None:
    """Estimate from FILE the effect of a treatment that bends at the cutoff."""
    result = rd.kink(**job.load(options))
    content: dict[str, Any] = {}
    if job.as_json:
        content = json_values(result, _JSON_KEYS)
        with suppress(rd.RDError):  # not every kink has an honest interval
            content["honest_interval"] = result.honest_interval()
    job.show(result, content)

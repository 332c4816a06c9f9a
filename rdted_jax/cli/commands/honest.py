"""The command `rdted honest`, for inference under a bound on the curvature."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.job import Job, as_job
from rdted_jax.cli.output import print_json, save_csv, save_plot


@click.command("honest")
@flags.COLUMNS
@flags.BOUND
@flags.HONEST_ESTIMATOR
@as_job("the intervals against the bound", "the estimates")
def command(job: Job, **options: Any) -> None:
    """Fit FILE under smoothness alone. This also works where x has few values."""
    from rdted_jax.honest_inference.intervals import honest_findings
    from rdted_jax.reporting.saving import honest_dict

    fit = rd.honest(**job.load(options))
    save_csv(fit.tidy().reset_index(), job.csv_path)
    save_plot(fit, job.plot_path)
    if job.as_json:
        print_json(honest_dict(honest_findings(fit)))
    else:
        click.echo(fit.summary())

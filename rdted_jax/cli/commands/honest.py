"""`rdted honest`."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax import defaults
from rdted_jax import options as names
from rdted_jax.cli import flags
from rdted_jax.cli.job import Job, as_job
from rdted_jax.cli.output import print_json, save_csv, save_plot


@click.command("honest")
@flags.COLUMNS
@flags.BOUND
@click.option("--p", default=defaults.HONEST_P, help="Order of the local polynomial: 1 or 2.")
@click.option(
    "--h",
    callback=flags.number_or_pair,
    metavar="H|LEFT,RIGHT",
    help="Bandwidth.  [default: that of the smallest region]",
)
@flags.one_of("--kernel", names.Kernel, "Kernel", defaults.KERNEL)
@flags.one_of("--vce", names.Vce, "Variance estimator", defaults.HONEST_VCE)
@flags.NEIGHBORS
@flags.WHOLE_CLUSTERS
@click.option(
    "--small-sample/--no-small-sample",
    default=defaults.HONEST_SMALL_SAMPLE,
    help="Allow for noisy variances.",
)
@flags.ALPHA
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

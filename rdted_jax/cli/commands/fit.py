"""The command `rdted fit`, for the effect and the TED from a data file."""

from typing import Any

import click

from rdted_jax.cli import flags
from rdted_jax.cli.commands.fit_by import fit_groups
from rdted_jax.cli.families import fit_family, show_family
from rdted_jax.cli.fit_arguments import fit_with_bound
from rdted_jax.cli.job import Job, as_job
from rdted_jax.cli.output import save_csv, show_fit
from rdted_jax.errors import SeveralNames


@click.command("fit")
@flags.SEVERAL_OUTCOMES
@flags.SELECTOR
@flags.BANDWIDTHS
@flags.BOUND
@flags.ESTIMATOR
@flags.column_list("--by", "One fit per group.")
@flags.DETAIL
@as_job("the data, the region and the band", "the estimates")
def command(job: Job, by: list[str], detail: bool, **options: Any) -> None:
    """Estimate the effect and the TED from FILE. Give - for standard input."""
    outcomes = list(dict.fromkeys(options["y"]))
    if len(outcomes) == 1:
        try:
            arguments = job.load(options | {"y": outcomes[0]}, by=by)
        except SeveralNames:  # a column's own name may hold a comma, so that is tried first
            outcomes = flags.names(None, None, options["y"])
            if job.file == "-" or len(outcomes) == 1:
                raise
    if len(outcomes) > 1:
        if by or options["bound"] is not None:
            raise click.UsageError("--by and --bound take one --y.")
        family = fit_family(job, options | {"y": outcomes}, {})
        parts = (f"== {key} ==\n{fit.summary(detail)}\n\n" for key, fit in family.items())
        text = None if job.as_json else f"{''.join(parts)}== All outcomes ==\n{family.summary()}"
        show_family(job, family, text)
    elif by:
        fit_groups(job, arguments, by, detail)
    else:
        fit = fit_with_bound(arguments)
        save_csv(fit.tidy().reset_index(), job.csv_path)
        show_fit(fit, job.as_json, job.plot_path, detail)

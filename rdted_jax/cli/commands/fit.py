"""`rdted fit`."""

from typing import Any

import click

from rdted_jax.cli import flags
from rdted_jax.cli.commands.fit_by import fit_groups
from rdted_jax.cli.families import fit_family, show_family
from rdted_jax.cli.fit_arguments import fit_with_bound, load
from rdted_jax.cli.output import check_outputs, save_csv, show_fit
from rdted_jax.cli.reader_flags import reading_options
from rdted_jax.errors import SeveralNames


@click.command("fit")
@flags.SEVERAL_OUTCOMES
@flags.SELECTOR
@flags.BANDWIDTHS
@flags.BOUND
@flags.ESTIMATOR
@click.option(
    "--by", multiple=True, callback=flags.names, metavar="COL,COL", help="One fit per group."
)
@flags.DETAIL
@flags.json_flag
@flags.plot("Draw the data, the region and the band (.png, .pdf or .svg).")
@flags.output("--csv", "Write the estimates as CSV.")
@reading_options
def command(
    file: str,
    by: list[str],
    detail: bool,
    as_json: bool,
    plot_path: str | None,
    csv_path: str | None,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Estimate the effect and the TED from FILE. Give - for standard input."""
    check_outputs([file], csv_path, plot=plot_path)
    outcomes = list(dict.fromkeys(options["y"]))
    if len(outcomes) == 1:
        try:
            arguments = load(file, reading, options | {"y": outcomes[0]}, by)
        except SeveralNames:  # a column's own name may hold a comma, so that is tried first
            if file == "-" or len(outcomes := flags.names(None, None, options["y"])) == 1:
                raise
    if len(outcomes) > 1:
        if by or options["bound"] is not None:
            raise click.UsageError("--by and --bound take one --y.")
        family = fit_family(file, reading, options | {"y": outcomes}, {})
        parts = (f"== {key} ==\n{fit.summary(detail)}\n\n" for key, fit in family.items())
        text = None if as_json else f"{''.join(parts)}== All outcomes ==\n{family.summary()}"
        show_family(family, as_json, plot_path, csv_path, text)
    elif by:
        fit_groups(arguments, by, as_json, plot_path, csv_path, detail)
    else:
        fit = fit_with_bound(arguments)
        save_csv(fit.tidy().reset_index(), csv_path)
        show_fit(fit, as_json, plot_path, detail)

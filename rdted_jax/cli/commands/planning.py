"""`rdted power` and `rdted best-cutoff`."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax import defaults
from rdted_jax.cli import flags
from rdted_jax.cli.fit_arguments import fit_with_bound, load
from rdted_jax.cli.output import check_outputs, show_result
from rdted_jax.cli.reader_flags import reading_options

_FIT = flags.together(flags.SELECTOR, flags.BANDWIDTHS, flags.ESTIMATOR, flags.json_flag)
_CHOICE = "cutoff", "gain", "gain_lower", "share", "expands", "cost", "withheld"


@click.command("power")
@flags.COLUMNS
@click.option("--effect", type=float, help="A true effect to plan for.")
@click.option("--ted", type=float, help="A true TED to plan for.")
@click.option("--power", default=defaults.POWER, help="The wanted chance of rejecting zero.")
@click.option("--n", type=int, help="The rows to plan for.  [default: those of FILE]")
@_FIT
@flags.plot("Draw the power curves (.png, .pdf or .svg).")
@flags.output("--csv", "Write the table as CSV.")
@reading_options
def power(
    file: str,
    as_json: bool,
    plot_path: str | None,
    csv_path: str | None,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Plan a study like FILE's: its power, the rows it needs, and what it can detect."""
    check_outputs([file], csv_path, plot=plot_path)
    plan = {name: options.pop(name) for name in ("effect", "ted", "power", "n")}
    result = rd.fit(**load(file, reading, options)).power_curve(**plan)
    show_result(result, ("n", "power", "withheld") if as_json else None, plot_path, csv_path)


@click.command("best-cutoff")
@flags.COLUMNS
@click.option("--cost", default=0.0, help="Cost of treating a row, in the units of the outcome.")
@click.option("--band", default="linear", metavar="NAME", help="What it rests on: linear, honest.")
@click.option("--lower-is-better", is_flag=True, help="The aim is to lower the outcome.")
@flags.BOUND
@_FIT
@flags.plot("Draw each move's gain and its lower bound (.png, .pdf or .svg).")
@flags.output("--csv", "Write the moves as CSV.")
@reading_options
def best_cutoff(
    file: str,
    as_json: bool,
    plot_path: str | None,
    csv_path: str | None,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Find from FILE the move of the cutoff with the largest guaranteed gain."""
    check_outputs([file], csv_path, plot=plot_path)
    aim = {name: options.pop(name) for name in ("cost", "band", "lower_is_better")}
    if options["bound"] is not None and aim["band"] == "linear":
        raise click.UsageError("--bound goes with --band honest.")
    result = fit_with_bound(load(file, reading, options)).best_cutoff(**aim)
    show_result(result, _CHOICE if as_json else None, plot_path, csv_path)

"""`rdted kink`."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax import defaults
from rdted_jax.cli import flags
from rdted_jax.cli.fit_arguments import load
from rdted_jax.cli.output import check_outputs, show_result
from rdted_jax.cli.reader_flags import reading_options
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
@flags.json_flag
@flags.plot("Draw the outcome and the treatment (.png, .pdf or .svg).")
@flags.output("--csv", "Write the estimates as CSV.")
@reading_options
def command(
    file: str,
    as_json: bool,
    plot_path: str | None,
    csv_path: str | None,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Estimate from FILE the effect of a treatment that bends at the cutoff."""
    check_outputs([file], csv_path, plot=plot_path)
    result = rd.kink(**load(file, reading, options))
    honest = as_json and not isinstance(attempt(result.honest_interval), str)
    keys = _KEYS + ("honest_interval",) * honest
    show_result(result, keys if as_json else None, plot_path, csv_path)

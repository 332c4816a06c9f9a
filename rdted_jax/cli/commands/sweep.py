"""The command `rdted sweep`, for a fit at every bandwidth of a grid."""

from typing import TYPE_CHECKING, Any

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.job import Job, as_job
from rdted_jax.cli.output import print_json, save_csv, save_plot
from rdted_jax.codes import Claim
from rdted_jax.options import MAX_GRID, whole_number

if TYPE_CHECKING:
    import pandas as pd

_PRINTED = [
    "h_left",
    "h_right",
    "b_left",
    "b_right",
    "effect",
    "effect_lower",
    "effect_upper",
    "ted",
    "ted_lower",
    "ted_upper",
    "joint_pvalue",
    "band_critical_value",
    "status",
]


def _grid(_context: Any, _parameter: Any, text: str | None) -> list[float] | None:
    if text is None:
        return None
    if ":" not in text:
        return flags.numbers(text)
    try:
        first, last, count = text.split(":")
        start, stop, points = float(first), float(last), int(count)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not START:STOP:COUNT, such as 5:40:36.") from None
    whole_number("The grid's COUNT", points, 2, MAX_GRID)
    return [start + (stop - start) * j / (points - 1) for j in range(points)]


@click.command("sweep")
@flags.COLUMNS
@flags.SELECTOR
@click.option(
    "--h",
    callback=_grid,
    metavar="GRID",
    help="Bandwidths, as 5,10,20 or START:STOP:COUNT.  [default: around the selected h]",
)
@click.option(
    "--b",
    callback=_grid,
    metavar="GRID",
    help="Bias bandwidths, written like --h.  [default: the selected h/b]",
)
@click.option("--product", is_flag=True, help="Take every combination of h and b, not pairs.")
@flags.ESTIMATOR
@as_job("the estimates against the bandwidth", "the full table")
def command(job: Job, **options: Any) -> None:
    """Fit FILE at every bandwidth of a grid."""
    sweep = rd.sweep(**job.load(options))
    table = sweep.tidy()
    searched: dict[str, Any]
    try:
        uniform = sweep.uniform()
    except rd.RDError as error:
        searched = {"unavailable": str(error)}
        conclusion: object = error
    else:
        uniform_table = uniform.tidy()
        edges = uniform_table.filter(regex="lower|upper").add_suffix("_uniform")
        table = table.join([edges, uniform_table.filter(like="adjusted")])
        searched = {"pvalue": uniform.pvalue, "critical_value": uniform.critical_value}
        conclusion = uniform
    save_csv(table, job.csv_path)
    save_plot(sweep, job.plot_path)
    if job.as_json:
        fields = ("estimate", "estimate_bc", "cov", "h", "b", "status", "chosen_h", "chosen_b")
        content = {name: getattr(sweep, name) for name in (*fields, "b_rule")}
        print_json(content | {"uniform": searched, "table": table.to_dict("records")})
    else:
        shown = _printed_columns(table, sweep)
        click.echo(shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
        click.echo(f"\nThose intervals hold at each bandwidth alone.\n{conclusion}")


def _printed_columns(table: "pd.DataFrame", sweep: "rd.Sweep") -> "pd.DataFrame":
    """Return the main columns, without withheld values, and with one h and b if the sides agree."""
    from rdted_jax.sweeps.table import rows_withholding

    shown = table[_PRINTED]
    if "withheld" in table:
        for claim, columns in ((Claim.INTERVALS, "lower|upper"), (Claim.TESTS, "pvalue")):
            allowed = shown.filter(regex=columns)[~rows_withholding(table, claim)]
            shown = shown.assign(**allowed, withheld=table.withheld)
    if (sweep.h[:, 0] == sweep.h[:, 1]).all() and (sweep.b[:, 0] == sweep.b[:, 1]).all():
        shown = shown.drop(columns=["h_right", "b_right"])
        shown = shown.rename(columns={"h_left": "h", "b_left": "b"})
    return shown

"""`rdted simulate`."""

import runpy
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.launch import join_processes
from rdted_jax.cli.output import check_outputs, print_json, save_csv, save_plot
from rdted_jax.options import NAMED_DGPS, Method


@click.command("simulate", epilog=f"Named DGPs: {', '.join(NAMED_DGPS)}.")
@click.argument("dgp")
@click.option("--n", default=1000, help="Rows in each dataset.")
@click.option(
    "--bwselect",
    multiple=True,
    callback=flags.names,
    default=["reg0"],
    metavar="NAME,NAME",
    help="Selectors.",
)
@click.option(
    "--delta",
    multiple=True,
    default=["0.05,1,5"],
    metavar="D,D",
    help="Half-widths of the windows.",
)
@click.option("--curvature", default=0.0, help="Score the band widened for this curvature.")
@click.option(
    "--ignore",
    multiple=True,
    callback=flags.names,
    metavar="NAME,NAME",
    help="Leave out covariates, cluster or weights.",
)
@flags.one_of(
    "--method", Method, "Procedure (honest defaults to p = 2, hc2, small sample)", "paper"
)
@flags.BOUND
@flags.BANDWIDTHS
@flags.ESTIMATOR
@click.option("--checkpoint", metavar="FILE", help="Save progress here, and resume from it.")
@flags.json_flag
@flags.output("--plot", "Draw coverage and size (.png, .pdf or .svg).")
@flags.RUN
def command(
    dgp: str,
    delta: tuple[str, ...],
    as_json: bool,
    csv_path: str | None,
    plot_path: str | None,
    **options: Any,
) -> None:
    """Run a Monte Carlo study of DGP. That is a name, or FILE.py:NAME for your rdted_jax.DGP."""
    script, _, name = dgp.rpartition(":")
    windows = [value for text in delta for value in flags.numbers(text)]
    leader = join_processes(
        options, partial(check_outputs, [script], csv_path, options["checkpoint"], plot=plot_path)
    )
    # The defaults that the help shows are the paper's; the honest method has its own.
    source = click.get_current_context().get_parameter_source
    options = {name: v for name, v in options.items() if source(name) != ParameterSource.DEFAULT}
    study = rd.simulate(_from_script(script, name) if script else dgp, delta=windows, **options)
    if not leader:
        return
    table = study.table()
    save_csv(table, csv_path)
    save_plot(study, plot_path)
    if as_json:
        print_json({"settings": study.settings, "table": table.to_dict("records")})
    else:
        click.echo(table.to_string(index=False, float_format="{:.4g}".format, na_rep=""))


def _from_script(script: str, name: str) -> "rd.DGP":
    if not Path(script).is_file():
        raise rd.InputError(f"There is no file {script!r} to take the DGP {name!r} from.")
    found = runpy.run_path(script).get(name)
    if not isinstance(found, rd.DGP):
        raise rd.InputError(f"{script} must define {name} = rdted_jax.DGP(draw, effect).")
    return found

"""`rdted demo`."""

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.loading import check_outputs, compile_for, run_fit
from rdted_jax.cli.output import show_fit

_ROWS = 2000


@click.command("demo")
@click.option("--seed", default=0, help="Random seed.")
@flags.json_flag
@flags.output("--plot", "Draw the data, the region and the band (.png, .pdf or .svg).")
def command(seed: int, as_json: bool, plot_path: str | None) -> None:
    """Fit simulated data whose true effect is known."""
    check_outputs([], plot=plot_path)
    compile_for(_ROWS)
    data = rd.draw("dgp2", _ROWS, seed)
    click.echo(
        "Simulated data from the paper's DGP 2: the true effect is 2 and the TED -2.\n", err=as_json
    )
    show_fit(run_fit({"y": "y", "x": "x", "cutoff": 0.0, "data": data}), as_json, plot_path)

"""`rdted demo`."""

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.output import check_outputs, show_fit

_ROWS = 2000


@click.command("demo")
@click.option("--seed", default=0, help="Random seed.")
@flags.json_flag
@flags.output("--plot", "Draw the data, the region and the band (.png, .pdf or .svg).")
def command(seed: int, as_json: bool, plot_path: str | None) -> None:
    """Fit simulated data whose true effect is known."""
    check_outputs([], plot=plot_path)
    data = rd.draw("dgp2", _ROWS, seed)
    click.echo(
        "Simulated data from the paper's DGP 2: the true effect is 2 and the TED -2.\n", err=as_json
    )
    show_fit(rd.fit("y", "x", data=data), as_json, plot_path)

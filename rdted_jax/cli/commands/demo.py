"""The command `rdted demo`, for a fit of simulated data."""

import click

import rdted_jax as rd
from rdted_jax import defaults
from rdted_jax.cli import flags
from rdted_jax.cli.output import check_outputs, show_fit

_ROWS = 2000


@click.command("demo")
@click.option("--seed", default=defaults.SEED, help="Random seed.")
@flags.DETAIL
@flags.JSON
@flags.plot("Draw the data, the region and the band (.png, .pdf or .svg).")
def command(seed: int, detail: bool, as_json: bool, plot_path: str | None) -> None:
    """Fit simulated data whose true effect is known."""
    check_outputs([], plot=plot_path)
    data = rd.draw("dgp2", _ROWS, seed)
    click.echo(
        "Simulated data (dgp2): the true effect is 2, and it falls by 2 per unit of x.\n",
        err=as_json,
    )
    show_fit(rd.fit("y", "x", data=data), as_json, plot_path, detail)

"""`rdted show`."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.output import check_outputs, show_fit


@click.command("show")
@click.argument("results", nargs=-1, required=True)
@flags.WINDOW
@flags.DETAIL
@click.option(
    "--table",
    type=click.Choice(["text", "markdown", "latex"]),
    help="Print the results side by side.  [default: text, for several]",
)
@flags.plot("Draw the region and the band of a single result.")
def command(
    results: tuple[str, ...], window: Any, detail: bool, table: Any, plot_path: str | None
) -> None:
    """Show RESULTS saved by `fit --json`. This takes any window, and needs no data."""
    check_outputs(results, plot=plot_path)
    fits = {path.removesuffix(".json"): rd.load(path) for path in results}
    if table is None and len(results) == 1:
        (fit,) = fits.values()
        show_fit(fit if window is None else fit.with_window(window), False, plot_path, detail)
    elif window is None and plot_path is None and not detail:
        click.echo(rd.compare(fits, table or "text"))
    else:
        raise rd.InputError(
            "--detail, --window and --plot apply to a single result, without --table."
        )

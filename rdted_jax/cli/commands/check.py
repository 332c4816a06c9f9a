"""`rdted check`."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.fit_arguments import load
from rdted_jax.cli.output import check_outputs, print_json, save_csv
from rdted_jax.cli.reader_flags import reading_options
from rdted_jax.options import BinSelector


def _counts(_context: Any, _parameter: Any, text: str | None) -> Any:
    try:
        counts = None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not a whole number, or two between commas."
        ) from None
    return counts[0] if counts and len(counts) == 1 else counts


@click.command("check")
@flags.COLUMNS
@flags.SELECTOR
@flags.BANDWIDTHS
@flags.ESTIMATOR
@flags.BALANCE
@flags.one_of("--select", BinSelector, "Bin selector", "esmv")
@click.option(
    "--bins", callback=_counts, metavar="N|LEFT,RIGHT", help="Bins, in place of the selector's."
)
@click.option(
    "--placebo",
    multiple=True,
    callback=flags.names,
    metavar="C,C",
    help="False cutoffs.  [default: each side's quartiles]",
)
@click.option("--radii", metavar="R,R", help="Radii of the donut fits.  [default: up to h/4]")
@flags.json_flag
@flags.output("--plot", "Draw all checks in one figure (.png, .pdf or .svg).")
@flags.output("--csv", "Write all tables as one CSV.")
@reading_options
def command(
    file: str,
    as_json: bool,
    plot_path: str | None,
    csv_path: str | None,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Check the design in FILE. Covers density, bins, balance, placebo cutoffs and donut fits."""
    import pandas as pd

    from rdted_jax.display.formats import wrapped
    from rdted_jax.display.validity import validity_dict, validity_text

    check_outputs([file], csv_path, plot=plot_path)
    own = {name: options.pop(name) for name in ("balance", "select", "bins", "placebo", "radii")}
    validity, concerns = _run(load(file, reading, options, also=own["balance"]), own)
    content = validity_dict(validity)
    tables = {
        name: pd.DataFrame(part["table"]) for name, part in content.items() if "table" in part
    }
    save_csv(pd.concat(tables, names=["check"]).reset_index("check"), csv_path)
    if plot_path is not None:
        from rdted_jax.display.figures.style import save_figure
        from rdted_jax.display.figures.validity import plot_validity

        save_figure(plot_validity(validity), plot_path)
    if as_json:
        print_json({"concerns": concerns} | content)
        return
    lines = [f"{one.code}: {one.message}" for one in concerns or ()]
    fallback = "Not available: there is no fit." if concerns is None else "None was raised."
    click.echo(f"== Concerns ==\n{wrapped(lines or [fallback], 2)}\n\n{validity_text(validity)}")


def _run(arguments: dict[str, Any], own: dict[str, Any]) -> tuple[Any, Any]:
    """The checks and the fit's concerns. Those that need no fit stand where there is none."""
    from rdted_jax.analysis.validity import attempt
    from rdted_jax.results.validity import Validity

    design = {name: arguments[name] for name in ("x", "cutoff", "data", "treated", "at_cutoff")}
    shared = {name: arguments[name] for name in ("y", "weights", "alpha")}
    bins = rd.bins(**design, **shared, select=own["select"], counts=own["bins"])
    units = arguments["data"]
    if arguments["cluster"] is not None:  # a unit's score counts once
        units = units.drop_duplicates([arguments["cluster"], arguments["x"]])
    density = attempt(lambda: rd.density_test(**design | {"data": units}))
    try:
        fit = rd.fit(**arguments)
    except rd.EstimationError as error:
        return Validity(density, bins, str(error), "There is no fit.", "There is no fit."), None
    placebo = own["placebo"] or None
    if placebo and not isinstance(fit.cutoff, str):
        placebo = flags.numbers(",".join(placebo))
    balance: Any = "There are no covariates. Name the columns to check with --balance."
    if own["balance"] or fit.labels.covariates:
        balance = fit.balance(own["balance"] or None)
    donut = fit.donut(own["radii"] and flags.numbers(own["radii"]))
    return Validity(density, bins, balance, fit.placebo_cutoffs(placebo), donut), fit.concerns

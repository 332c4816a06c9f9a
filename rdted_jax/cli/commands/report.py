"""The command `rdted report`, for one HTML page about a fit."""

from pathlib import Path
from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.assumption_flags import GIVEN
from rdted_jax.cli.fit_arguments import fit_with_bound, load, moderators_in
from rdted_jax.cli.output import check_outputs
from rdted_jax.cli.reader_flags import reading_options


@click.command("report")
@flags.COLUMNS
@flags.SELECTOR
@flags.BANDWIDTHS
@flags.BOUND
@flags.ESTIMATOR
@flags.BALANCE
@flags.MODERATORS
@GIVEN
@click.option("--out", default="report.html", metavar="FILE", help="The page to write.")
@click.option("--title", help="The page's heading.")
@reading_options
def command(
    file: str,
    out: str,
    title: str | None,
    balance: list[str],
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Write one self-contained HTML page about a fit of FILE."""
    check_outputs([file], out)
    details = {"File": "standard input" if file == "-" else Path(file).name}
    if "where" in reading:
        details["Rows kept"] = "; ".join(reading["where"])
    by, groups, given, given_groups = map(
        options.pop, ("by", "by_category", "given", "given_category")
    )
    arguments = load(file, reading, options, [*groups, *given_groups], [*balance, *by, *given])
    further = {
        "balance": balance or None,
        "by": moderators_in(arguments["data"], by, groups) or None,
        "given": moderators_in(arguments["data"], given, given_groups) or None,
    }
    rd.report(fit_with_bound(arguments), out, title=title, details=details, **further)
    click.echo(f"Wrote {out}")

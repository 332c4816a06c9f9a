"""Printing and writing results. Commands write files first, so a closed pipe loses none."""

from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

    from rdted_jax.analysis.result import Fit


def show_fit(fit: "Fit", as_json: bool, plot_path: str | None) -> None:
    """Print a fit, and draw it if asked."""
    save_plot(fit, plot_path)
    click.echo(fit.to_json() if as_json else fit.summary())


def save_plot(result: Any, path: str | None) -> None:
    """Write a result's figure, if a path was given."""
    if path is not None:
        from rdted_jax.plots.style import save_figure

        save_figure(result.plot(), path)


def save_csv(table: "pd.DataFrame", path: str | None) -> None:
    """Write a table, if a path was given."""
    if path is not None:
        from rdted_jax.io.atomic import write_atomically
        from rdted_jax.io.markup import to_csv

        write_atomically(path, to_csv(table))


def print_json(content: dict[str, Any]) -> None:
    """Print one strict JSON object."""
    import json

    from rdted_jax.io.result_json import plain

    click.echo(json.dumps(plain(content), indent=2, allow_nan=False))

"""The input file and the outputs that every command on a data file has."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import click

from rdted_jax.cli import flags
from rdted_jax.cli.fit_arguments import load
from rdted_jax.cli.output import check_outputs, print_json, save_csv, save_plot
from rdted_jax.cli.reader_flags import reading_options


class Job(NamedTuple):
    """The values of the flags that every command on a data file shares."""

    file: str
    reading: dict[str, Any]
    as_json: bool
    plot_path: str | None
    csv_path: str | None

    def load(self, options: dict[str, Any], **further: Iterable[str]) -> dict[str, Any]:
        """Read the file, and return the arguments of `fit`."""
        return load(self.file, self.reading, options, **further)

    def show(self, result: Any, keys: Iterable[str], text: str | None = None) -> None:
        """Save a result's table and figure. Print its summary, or its table and `keys` as JSON."""
        table = result.tidy()
        table = table.reset_index(drop=table.index.name is None)
        save_csv(table, self.csv_path)
        save_plot(result, self.plot_path)
        if not self.as_json:
            click.echo(text or result.summary())
            return
        values = keys if isinstance(keys, dict) else json_values(result, keys)
        print_json(values | {"table": table.to_dict("records")})


def json_values(result: Any, names: Iterable[str]) -> dict[str, Any]:
    """Return the named attributes of a result, and for a method what it returns."""
    members = {name: getattr(result, name) for name in names}
    return {name: member() if callable(member) else member for name, member in members.items()}


def as_job(drawn: str, written: str) -> flags.Decorator:
    """Add the shared flags, which a command then takes as one `Job`, with its outputs checked."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @flags.JSON
        @flags.plot(f"Draw {drawn} (.png, .pdf or .svg).")
        @flags.output("--csv", f"Write {written} as CSV.")
        @reading_options
        @functools.wraps(command)
        def run(**options: Any) -> None:
            job = Job(*map(options.pop, Job._fields))
            check_outputs([job.file], job.csv_path, plot=job.plot_path)
            command(job, **options)

        return run

    return decorate

"""The command `rdted vary`, for a fit under every combination of some choices."""

from typing import Any

import click

from rdted_jax import defaults
from rdted_jax.cli import flags
from rdted_jax.cli.families import fit_family, show_family
from rdted_jax.cli.job import Job, as_job

# For each option of `Fit.vary`, where its values arrive.
_FLAGS = {
    "kernel": "kernel",
    "p": "p",
    "covariates": "covariate_sets",
    "donut": "donut",
    "h": "h",
    "bwselect": "bwselect",
    "h_scale": "h_scale",
    "vce": "vce_set",
    "cluster": "cluster_sets",
    "fixed_effects": "fixed_effects_sets",
    "sample": "sample",
}


def _several(flag: str, text: str, parse: Any = str) -> flags.Decorator:
    def values(context: Any, parameter: Any, texts: tuple[str, ...]) -> list[Any] | None:
        return [parse(word) for word in flags.names(context, parameter, texts)] or None

    return click.option(flag, multiple=True, callback=values, metavar="A,B", help=text)


def _bandwidth(text: str) -> float | None:
    return None if text == "selected" else click.FLOAT(text)


def _sets(context: Any, parameter: Any, texts: tuple[str, ...]) -> list[list[str]] | None:
    sets = [[] if text == "none" else flags.names(context, parameter, (text,)) for text in texts]
    return sets or None


def _repeated(flag: str, name: str, text: str) -> flags.Decorator:
    return click.option(flag, name, multiple=True, callback=_sets, metavar="COL,COL", help=text)


@click.command("vary")
@flags.SEVERAL_OUTCOMES
@_several("--kernel", f"Kernels.  [default: {defaults.KERNEL}]")
@_several("--p", f"Orders of the local polynomial.  [default: {defaults.P}]", click.INT)
@_repeated(
    "--covariate-set",
    "covariate_sets",
    "One set of covariates, or none; repeat it. Any --covariates are in every set.",
)
@_several("--donut", "Radii of rows to leave out around the cutoff.", click.FLOAT)
@_several("--h", "Bandwidths; the word selected stands for the selector's.", _bandwidth)
@_several("--bwselect", f"Bandwidth selectors.  [default: {defaults.BWSELECT}]")
@_several("--h-scale", "Multiples of both h and b.", click.FLOAT)
@_several("--vce-set", "Variance estimators, in place of --vce.")
@_repeated("--cluster-set", "cluster_sets", "One way to cluster, two at once, or none; repeat it.")
@_repeated("--fixed-effects-set", "fixed_effects_sets", "One set of them, or none; repeat it.")
@_several("--sample", "Columns of 1 and 0 that each keep some rows; the word all keeps all.")
@flags.VARIANCE
@flags.TABLE
@as_job("the specification curve of the effect", "a row per fit and term")
def command(job: Job, table: str | None, stars: bool, **options: Any) -> None:
    """Fit FILE under every combination of some choices, and say what holds in all of them."""
    flags.check_table(table, stars, job.as_json)
    lists = {name: options.pop(flag) for name, flag in _FLAGS.items()}
    options["y"] = flags.names(None, None, options["y"])
    family = fit_family(job, options, lists)
    show_family(job, family, table and family.table(table, stars=stars))  # type: ignore[arg-type]

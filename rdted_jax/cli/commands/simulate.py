"""`rdted simulate`."""

from functools import partial
from typing import Any

import click
from click.core import ParameterSource

import rdted_jax as rd
from rdted_jax import defaults
from rdted_jax.cli import flags, study_arguments
from rdted_jax.cli.launch import join_processes
from rdted_jax.cli.output import check_outputs, print_json, save_csv, save_plot
from rdted_jax.options import NAMED_DGPS, MethodName
from rdted_jax.typeset.atomic import write_atomically

_SHOWN = ("csv_path", "draws_path", "latex_path", "plot_path", "as_json", "metrics", "plot_x")


@click.command("simulate", epilog=f"Named DGPs: {', '.join(NAMED_DGPS)}.")
@click.argument("dgp", nargs=-1, required=True)
@click.option(
    "--n",
    multiple=True,
    callback=flags.whole_numbers,
    default=["1000"],
    metavar="N,N",
    help="Rows in each dataset.",
)
@click.option(
    "--bwselect",
    multiple=True,
    callback=flags.names,
    default=[defaults.STUDY_BWSELECT],
    metavar="NAME,NAME",
    help="Selectors.",
)
@click.option(
    "--delta",
    multiple=True,
    default=[",".join(map(str, defaults.DELTA))],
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
    "--method",
    MethodName,
    "Procedure (honest defaults to p = 2, hc2, small sample)",
    defaults.METHOD,
)
@click.option(
    "--methods",
    multiple=True,
    metavar="METHOD",
    help="A method to compare; repeat it for each. It is a procedure's name, "
    "LABEL:OPTION=VALUE,OPTION=VALUE, or FILE.py:NAME for your rdted_jax.Estimator.",
)
@click.option(
    "--grid",
    multiple=True,
    metavar="NAME=V,V",
    help="Values of h, h_scale or a parameter of your DGP; repeat it for each.",
)
@flags.BOUND
@flags.BANDWIDTHS
@click.option("--h-scale", default=1.0, help="Multiplies h; below 1 it undersmooths.")
@flags.ESTIMATOR
@click.option("--checkpoint", metavar="FILE", help="Save progress here, and resume from it.")
@click.option(
    "--metrics",
    multiple=True,
    callback=flags.names,
    metavar="NAME,NAME",
    help="Metrics to print and for --latex, or all. --plot draws the first.",
)
@flags.json_flag
@flags.output("--latex", "Write the table as LaTeX, with the methods side by side.")
@flags.output("--draws", "Keep every replication, and write them as CSV.")
@flags.plot("Draw coverage, or the first of --metrics (.png, .pdf or .svg).")
@click.option("--plot-x", metavar="NAME", help="Its axis: n, delta, method or a name in the grid.")
@flags.RUN
def command(
    dgp: tuple[str, ...],
    methods: tuple[str, ...],
    grid: tuple[str, ...],
    delta: tuple[str, ...],
    **options: Any,
) -> None:
    """Run a Monte Carlo study of each DGP: a name, or FILE.py:NAME for your rdted_jax.DGP."""
    shown = {name: options.pop(name) for name in _SHOWN}
    windows = [value for text in delta for value in flags.numbers(text)]
    paths = options["checkpoint"], *(shown[f"{kind}_path"] for kind in ("csv", "draws", "latex"))
    inputs = study_arguments.script_paths(dgp, methods)
    leader = join_processes(
        options, partial(check_outputs, inputs, *paths, plot=shown["plot_path"])
    )
    # The defaults that the help shows are the paper's; the honest method has its own.
    source = click.get_current_context().get_parameter_source
    options = {name: v for name, v in options.items() if source(name) != ParameterSource.DEFAULT}

    from rdted_jax.simulation.metrics import check_metrics

    metrics = shown.pop("metrics")
    metrics = check_metrics("all" if metrics == ["all"] else metrics) or None
    scripts = study_arguments.Scripts()
    study = rd.simulate(
        study_arguments.read_designs(dgp, scripts),
        methods=study_arguments.read_methods(methods, scripts),
        grid=study_arguments.read_grid(grid),
        keep=shown["draws_path"] is not None,
        delta=windows,
        **options,
    )
    if not leader:
        return
    try:
        _show(study, metrics, **shown)
    except rd.InputError:  # a metric or an axis that the study lacks must not cost its result
        _print(study, None, shown["as_json"])
        raise


def _show(
    study: "rd.Study",
    metrics: list[str] | None,
    as_json: bool,
    plot_x: str | None,
    **paths: str | None,
) -> None:
    save_csv(study.table("all" if metrics else None), paths["csv_path"])
    if paths["draws_path"] is not None:
        save_csv(study.draws(), paths["draws_path"])
    if paths["latex_path"] is not None:
        write_atomically(paths["latex_path"], study.to_latex(metrics) + "\n")
    save_plot(study, paths["plot_path"], x=plot_x, metric=metrics and metrics[0])
    _print(study, metrics, as_json)


def _print(study: "rd.Study", metrics: list[str] | None, as_json: bool) -> None:
    table = study.table(metrics)
    if as_json:
        found = {"table": table, "failures": study.failures()}
        print_json(
            {"settings": study.settings} | {k: v.to_dict("records") for k, v in found.items()}
        )
    elif "method" in table:
        click.echo(study.to_text(metrics))
    else:
        click.echo(table.to_string(index=False, float_format="{:.4g}".format, na_rep=""))

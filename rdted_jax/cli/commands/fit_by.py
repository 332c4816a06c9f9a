"""The command `rdted fit --by`, for a fit of each group."""

import json
from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli.job import Job
from rdted_jax.cli.output import print_json, save_csv, save_drawn
from rdted_jax.errors import warn
from rdted_jax.options import MAX_PLOTTED_GROUPS


def fit_groups(job: Job, arguments: dict[str, Any], by: list[str], detail: bool) -> None:
    """Fit, print and write every group."""
    from rdted_jax.estimation.advice import immediate_warnings
    from rdted_jax.summaries.findings import gather_panels

    count = arguments["data"].groupby(by, observed=True).ngroups if job.plot_path else 0
    if count > MAX_PLOTTED_GROUPS:
        raise rd.InputError(
            f"--by gives {count:,} groups, and --plot takes up to {MAX_PLOTTED_GROUPS}. Group by a "
            "coarser column, or add --where."
        )
    bound = arguments.pop("bound")
    groups = rd.fit_by(**arguments, by=by)
    fits = {key: fit.with_bound(bound) for key, fit in groups.items()}
    save_csv(groups.tidy(), job.csv_path)
    if job.plot_path is not None:
        from rdted_jax.summaries.figure import plot_groups

        panels = {groups.label(key): gather_panels(fit) for key, fit in fits.items()}
        save_drawn(plot_groups(panels), job.plot_path)
    if not job.as_json:
        texts = [f"== {groups.label(key)} ==\n{fit.summary(detail)}" for key, fit in fits.items()]
        click.echo("\n\n".join([*texts, f"== All groups ==\n{groups.summary()}"]))
        return
    for key, fit in fits.items():
        for concern in fit.concerns:
            if concern not in immediate_warnings(fit):
                warn(f"For {groups.label(key)}: {concern.message}")
    print_json(_as_dict(groups, fits))


def _as_dict(groups: "rd.GroupFits", fits: "dict[Any, rd.Fit]") -> dict[str, Any]:
    entries = []
    for key in groups.order:
        values = zip(groups.by, key if len(groups.by) > 1 else (key,), strict=True)
        group = {
            name: value if isinstance(value, int | float) else str(value) for name, value in values
        }
        content = json.loads(fits[key].to_json()) if key in fits else {"error": groups.failed[key]}
        entries.append({"group": group} | content)
    tests: dict[str, Any] = {}
    for term, suffix in (("both", ""), ("effect", "_effect"), ("ted", "_ted")):
        try:
            tests[f"test_equal{suffix}"] = groups.equality_test(term)
        except rd.RDError as error:
            tests[f"test_equal{suffix}"] = {"unavailable": str(error)}
    return {
        "by": groups.by,
        "n_failed": len(groups.failed),
        "n_ungrouped": groups.n_ungrouped,
        "groups": entries,
        **tests,
        "tests_withheld": groups.doubt() or None,
    }

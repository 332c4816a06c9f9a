"""`rdted fit --by`: one fit per group, where a group that fails spoils no other."""

import json
import warnings
from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli.fit_arguments import fit_with_bound
from rdted_jax.cli.output import print_json, save_csv

MAX_GROUPS = 10_000
_MAX_PLOTTED = 30


def fit_groups(
    arguments: dict[str, Any],
    by: list[str],
    as_json: bool,
    plot_path: str | None,
    csv_path: str | None,
) -> None:
    """Fit, print and write every group."""
    import pandas as pd

    from rdted_jax.analysis.findings import gather_panels

    data, covariates = arguments["data"], arguments["covariates"] or {}
    groups = data.groupby(by, observed=True, sort=True)
    limit = MAX_GROUPS if plot_path is None else _MAX_PLOTTED
    if not 0 < groups.ngroups <= limit:
        raise rd.InputError(
            f"--by gives {groups.ngroups:,} groups; it takes 1 to {MAX_GROUPS:,}, or up to "
            f"{_MAX_PLOTTED} with --plot. Group by a coarser column, or add --where."
        )
    if ungrouped := int(data[by].isna().any(axis=1).sum()):
        click.echo(f"Warning: {ungrouped} row(s) have no group and are left out.", err=True)

    records, tables, fits = [], [], {}
    for key, rows in groups:
        group = {
            name: v if pd.api.types.is_number(v) else str(v)
            for name, v in zip(by, key, strict=True)
        }
        label = ", ".join(f"{name} = {value}" for name, value in group.items())
        own = {name: column.loc[rows.index] for name, column in covariates.items()}
        subset: dict[str, Any] = {"data": rows, "covariates": own or None}
        try:
            with warnings.catch_warnings(action="ignore", category=rd.RDWarning):
                fit = fits[label] = fit_with_bound(arguments | subset)
        except rd.RDError as error:
            click.echo(f"Warning: no fit for {label}. {error}", err=True)
            records.append({"group": group, "error": str(error)})
            tables.append(pd.DataFrame({"group": [label], "error": str(error)}))
            continue
        for note in fit.warnings:
            click.echo(f"Warning: for {label}: {note}", err=True)
        records.append({"group": group} | json.loads(fit.to_json()))
        tables.append(fit.tidy().reset_index().assign(group=label))
    if not fits:
        raise rd.EstimationError(f"No group could be fitted. For the first: {records[0]['error']}")
    save_csv(pd.concat(tables).set_index("group").reset_index(), csv_path)
    if plot_path is not None:
        from rdted_jax.display.figures.fit import plot_groups
        from rdted_jax.display.figures.style import save_figure

        save_figure(
            plot_groups({label: gather_panels(fit) for label, fit in fits.items()}), plot_path
        )
    if as_json:
        failed = len(records) - len(fits)
        print_json({"by": by, "n_failed": failed, "n_ungrouped": ungrouped, "groups": records})
    else:
        click.echo("\n\n".join(f"== {label} ==\n{fit.summary()}" for label, fit in fits.items()))

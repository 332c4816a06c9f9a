"""`rdted moderate`."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.fit_arguments import moderators_in
from rdted_jax.cli.job import Job, as_job
from rdted_jax.cli.output import check_outputs
from rdted_jax.errors import warn_of

_OWN_ROWS = "treated", "control", "all"


@click.command("moderate")
@flags.COLUMNS
@flags.MODERATORS
@click.option("--bins", type=int, metavar="N", help="Cut numbers into so many quantile groups.")
@click.option(
    "--transport",
    multiple=True,
    metavar="TARGET",
    help="Also give the average effect for treated, control, all, or a file's rows. Repeatable.",
)
@flags.SELECTOR
@flags.BANDWIDTHS
@flags.ESTIMATOR
@flags.TABLE
@as_job("the effect against each moderator", "the coefficients")
def command(job: Job, table: Any, stars: bool, **options: Any) -> None:
    """Estimate from FILE how the effect differs between rows, and carry it to others."""
    flags.check_table(table, stars, job.as_json)
    by, groups, bins, targets = map(options.pop, ("by", "by_category", "bins", "transport"))
    if not (by or groups):
        raise click.UsageError("Name at least one moderator, with --by or --by-category.")
    check_outputs(
        [one for one in targets if one not in _OWN_ROWS], job.csv_path, plot=job.plot_path
    )
    arguments = job.load(options, also=by, by=groups)
    given = rd.fit(**arguments).moderate(moderators_in(arguments["data"], by, groups), bins=bins)
    reading = {name: value for name, value in job.reading.items() if name != "where"}
    carried = {
        one: given.transport(
            one if one in _OWN_ROWS else rd.read_table(one, by, labels=groups, **reading)
        )
        for one in targets
    }
    if job.as_json:
        warn_of(one for one in given.concerns if one not in given.notes)
        job.show(given, _as_dict(given, carried))
        return
    parts = [given.table(table, stars=stars) if table else given.summary()]
    parts += [f"== Carried to {name} ==\n{one.summary()}" for name, one in carried.items()]
    job.show(given, (), "\n\n".join(parts))


def _as_dict(given: "rd.Moderation", carried: dict[str, Any]) -> dict[str, Any]:
    from rdted_jax.heterogeneity.findings import gather

    def records(table: Any) -> list[dict[str, Any]]:
        return table.reset_index(drop=table.index.name is None).to_dict("records")

    found = gather(given)
    content = {name: getattr(given, name) for name in ("names", "n", "n_dropped", "h", "b", "cov")}
    own = "n", "test", "distance", "drift", "with_squares", "beyond", "concerns"
    return content | {
        "concerns": found.verdict.concerns,
        "withheld": found.verdict.withheld(),
        "overall": records(rd.Fit.of(given.fit).tidy()),
        "tests": {
            k: {"unavailable": v} if isinstance(v, str) else v for k, v in found.tests.items()
        },
        "points": {one.name: records(one.points) for one in found.moderators},
        "split_ted": records(found.split.tidy()),
        "transport": {
            name: {key: getattr(one, key) for key in own} | {"table": records(one.tidy())}
            for name, one in carried.items()
        },
    }

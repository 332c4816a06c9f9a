"""The command `rdted moderate`, for heterogeneous effects."""

from typing import Any

import click

import rdted_jax as rd
from rdted_jax.cli import flags
from rdted_jax.cli.fit_arguments import moderators_in
from rdted_jax.cli.job import Job, as_job
from rdted_jax.cli.output import check_outputs
from rdted_jax.errors import warn_of

_SAMPLE_TARGETS = "treated", "control", "all"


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
        [target for target in targets if target not in _SAMPLE_TARGETS],
        job.csv_path,
        plot=job.plot_path,
    )
    arguments = job.load(options, also=by, by=groups)
    given = rd.fit(**arguments).moderate(moderators_in(arguments["data"], by, groups), bins=bins)
    reading = {name: value for name, value in job.reading.items() if name != "where"}
    carried = {
        target: given.transport(
            target
            if target in _SAMPLE_TARGETS
            else rd.read_table(target, by, labels=groups, **reading)
        )
        for target in targets
    }
    if job.as_json:
        warn_of(concern for concern in given.concerns if concern not in given.notes)
        job.show(given, _as_dict(given, carried))
        return
    parts = [given.table(table, stars=stars) if table else given.summary()]
    parts += [f"== Carried to {name} ==\n{effect.summary()}" for name, effect in carried.items()]
    job.show(given, (), "\n\n".join(parts))


def _as_dict(given: "rd.Moderation", carried: dict[str, Any]) -> dict[str, Any]:
    from rdted_jax.heterogeneity.findings import gather

    def records(table: Any) -> list[dict[str, Any]]:
        return table.reset_index(drop=table.index.name is None).to_dict("records")

    findings = gather(given)
    content = {name: getattr(given, name) for name in ("names", "n", "n_dropped", "h", "b", "cov")}
    keys = "n", "test", "distance", "drift", "with_squares", "beyond", "concerns"
    return content | {
        "concerns": findings.verdict.concerns,
        "withheld": findings.verdict.withheld(),
        "overall": records(rd.Fit.of(given.fit).tidy()),
        "tests": {
            name: {"unavailable": test} if isinstance(test, str) else test
            for name, test in findings.tests.items()
        },
        "points": {moderator.name: records(moderator.points) for moderator in findings.moderators},
        "split_ted": records(findings.split.tidy()),
        "transport": {
            name: {key: getattr(effect, key) for key in keys} | {"table": records(effect.tidy())}
            for name, effect in carried.items()
        },
    }

"""Fits for readers: side by side, or as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np

from rdted_jax import glossary
from rdted_jax.analysis.away.extrapolation import Extras, extrapolate
from rdted_jax.analysis.checks.influence import measure_influence
from rdted_jax.analysis.checks.validity import Choices, check_design
from rdted_jax.analysis.effect.honest_intervals import sensitivity
from rdted_jax.analysis.effect.sweep import Grids, sweep_quietly
from rdted_jax.analysis.moderation import findings as moderation
from rdted_jax.analysis.outputs.findings import gather_findings, gather_panels, run_checks
from rdted_jax.api.family import Family
from rdted_jax.api.fitted import Fit, Sweep
from rdted_jax.api.tables import journal
from rdted_jax.codes import Claim
from rdted_jax.display.comparison import Format, comparison_table
from rdted_jax.docstrings import described_by
from rdted_jax.errors import InputError, attempt
from rdted_jax.inputs.one_dataset import further_columns
from rdted_jax.inputs.types import Columns, FilePath
from rdted_jax.options import choice, whole_number
from rdted_jax.typeset.atomic import check_output, write_atomically


@described_by(glossary.OF_METHODS)
def compare(
    fits: Mapping[str, Fit] | Sequence[Fit],
    format: Format = "markdown",
    digits: int | None = None,
    *,
    style: Literal["full", "journal"] | None = None,
    terms: str | Sequence[str] | None = None,
    stars: bool = False,
    notes: str | Sequence[str] = (),
) -> str:
    """Return a table with a column per fit. What a concern withholds is marked so.

    Args:
        fits: Results of `fit`, by heading. A list gets the headings (1), (2), ...
        digits: Significant digits, 4 by default; in a journal's table decimals, 3 by default.
        style: "full" has each conventional estimate above its interval and p-value, and every
            setting. "journal" has the corrected estimate above its standard error, the honest
            interval, the control mean and notes. It is the default if any option below is given.

    Example:
        >>> import rdted_jax as rd
        >>> data = rd.draw("dgp2", n=2000)
        >>> fits = {f"p = {p}": rd.fit("y", "x", data=data, p=p) for p in (1, 2)}
        >>> rd.compare(fits).splitlines()[0]
        '|  | p = 1 | p = 2 |'
    """
    choice("format", format, get_args(Format))
    named: dict[Any, Fit] = named_fits(fits, "compare")
    family = fits if isinstance(fits, Family) else None
    named = named if family is None else family._labelled()
    asked = terms is not None or stars or bool(notes)
    if choice("style", style or ("journal" if asked else "full"), ("full", "journal")) == "journal":
        shown = ("effect", "ted") if terms is None else terms
        shared = None if family is None else family._findings()
        return journal(named, format, 3 if digits is None else digits, shown, stars, notes, shared)
    if asked:
        raise InputError('terms, stars and notes belong to style="journal".')
    digits = whole_number("digits", 4 if digits is None else digits, 1, 17)
    found = {label: gather_findings(fit) for label, fit in named.items()}
    return comparison_table(found, format, digits)


def named_fits(fits: Any, caller: str) -> dict[Any, Fit]:
    """Return fits under their names, which for a list are (1), (2), ..."""
    if not isinstance(fits, Mapping):
        fits = {f"({j + 1})": fit for j, fit in enumerate(fits if np.iterable(fits) else ())}
    if not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError(f"{caller} needs a list or a dict of one or more results of fit.")
    if len(set(map(str, fits))) < len(fits):
        raise InputError("Two fits have the same name.")
    return dict(fits)


def report(
    fit: Fit,
    path: FilePath | None = None,
    *,
    title: str | None = None,
    details: Mapping[str, str] | None = None,
    balance: Columns | None = None,
    by: Columns | None = None,
    given: Columns | None = None,
) -> str:
    """Return one HTML page with the estimates, figures, sweep and checks.

    Args:
        fit: A result of `fit` that has its data.
        path: A file to write the page to as well.
        title: Its heading; by default the design in words.
        details: Further lines for its list of settings, such as the name of the data file.
        balance: The columns whose balance it checks; by default the fit's covariates.
        by: Moderators, for a section on how the effect differs between rows.
        given: Covariates, for the section on whether it holds away from the cutoff.

    Example:
        >>> import rdted_jax as rd
        >>> "Bandwidth sweep" in rd.report(rd.fit("y", "x", data=rd.draw("dgp2", n=2000)))
        True
    """
    from rdted_jax.display.report import Contents, report_page

    if path is not None:
        check_output(path)
    columns = None if balance is None else further_columns(fit.dataset.source, balance, None)
    away = extrapolate(fit, None, None, Extras(given))
    for_whom = None if by is None else moderation.with_views(fit.moderate(by)._record)
    # The page itself counts the failed bandwidths.
    sweep = sweep_quietly(Sweep, fit.dataset, fit.settings, Grids(), (fit.h, fit.b))
    validity, verdict = check_design(fit, Choices(columns))
    panels = gather_panels(fit, verdict)
    checks, bounds = run_checks(panels.findings), None
    if not isinstance(checks.honest, str) and verdict.allows(Claim.HONEST):
        bounds = sensitivity(checks.honest.fit)
    contents = Contents(
        panels,
        checks,
        sweep,
        sweep.tidy(),
        attempt(sweep.uniform),
        measure_influence(fit, exact=False),
        bounds,
        validity,
        columns is not None,
        for_whom,
        away,
    )
    page = report_page(contents, title, details or {})
    if path is not None:
        write_atomically(path, page)
    return page

"""Fits for readers: side by side, or as a page."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import get_args

from rdted_jax.analysis.findings import gather_findings, gather_panels, run_checks
from rdted_jax.analysis.honest_intervals import sensitivity
from rdted_jax.analysis.validity import Choices, check_design
from rdted_jax.api.fitted import Fit
from rdted_jax.codes import Claim
from rdted_jax.display.atomic import check_output, write_atomically
from rdted_jax.display.comparison import Format, comparison_table
from rdted_jax.errors import InputError, RDWarning
from rdted_jax.inputs.one_dataset import further_columns
from rdted_jax.inputs.types import Columns, FilePath
from rdted_jax.options import choice, whole_number


def compare(
    fits: Mapping[str, Fit] | Sequence[Fit], format: Format = "markdown", digits: int = 4
) -> str:
    """Return a table with a column per fit, headed by the keys of `fits` or by (1), (2), ...

    Each conventional estimate has its robust interval and p-value below it, to `digits`
    significant digits, unless a concern withholds them. The LaTeX needs the booktabs package.

    Example:
        >>> import rdted_jax as rd
        >>> data = rd.draw("dgp2", n=2000)
        >>> fits = {f"p = {p}": rd.fit("y", "x", data=data, p=p) for p in (1, 2)}
        >>> rd.compare(fits).splitlines()[0]
        '|  | p = 1 | p = 2 |'
    """
    choice("format", format, get_args(Format))
    if not isinstance(fits, Mapping):
        fits = {f"({j + 1})": fit for j, fit in enumerate(fits)}
    if not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("compare needs a list or a dict of one or more results of fit.")
    digits = whole_number("digits", digits, 1, 17)
    found = {label: gather_findings(fit) for label, fit in fits.items()}
    return comparison_table(found, format, digits)


def report(
    fit: Fit,
    path: FilePath | None = None,
    *,
    title: str | None = None,
    details: Mapping[str, str] | None = None,
    balance: Columns | None = None,
) -> str:
    """Return a page with the estimates, figures, sweep and checks; also write it to any `path`.

    `details` are further lines for its list of settings, such as the name of the data file.
    `balance` names the columns whose balance it checks; by default the fit's covariates.

    Example:
        >>> import rdted_jax as rd
        >>> "Bandwidth sweep" in rd.report(rd.fit("y", "x", data=rd.draw("dgp2", n=2000)))
        True
    """
    from rdted_jax.display.report import Contents, report_page

    if path is not None:
        check_output(path)
    columns = None if balance is None else further_columns(fit.dataset.source, balance, None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RDWarning)  # the page itself counts the failed bandwidths
        sweep = fit.sweep()
    validity, verdict = check_design(fit, Choices(columns))
    panels = gather_panels(fit, verdict)
    checks, bounds = run_checks(panels.findings), None
    if not isinstance(checks.honest, str) and verdict.allows(Claim.HONEST):
        bounds = sensitivity(checks.honest.fit)
    contents = Contents(
        panels, checks, sweep, sweep.tidy(), fit.influence(), bounds, validity, columns is not None
    )
    page = report_page(contents, title, details or {})
    if path is not None:
        write_atomically(path, page)
    return page

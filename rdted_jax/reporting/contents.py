"""What the report of each kind of result holds."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from rdted_jax.codes import Claim
from rdted_jax.diagnostics import refitting
from rdted_jax.diagnostics.influence import measure_influence
from rdted_jax.diagnostics.manipulation_checks import density_of
from rdted_jax.diagnostics.validity import TITLES, Choices, check_design, describe, panels_of
from rdted_jax.errors import attempt
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.member import Member
from rdted_jax.estimation.verdict import judged
from rdted_jax.extrapolation.extrapolating import Extras, extrapolate
from rdted_jax.families.contrast import Contrast
from rdted_jax.families.result import Family
from rdted_jax.heterogeneity import findings
from rdted_jax.heterogeneity.result import moderated
from rdted_jax.honest_inference.intervals import sensitivity
from rdted_jax.kinks import text as kinks
from rdted_jax.kinks.result import Kink
from rdted_jax.reporting.fit_page import Contents
from rdted_jax.reporting.html import Part
from rdted_jax.summaries.columns import column_of
from rdted_jax.summaries.comparison import comparison_blocks
from rdted_jax.summaries.findings import gather_panels, run_checks
from rdted_jax.sweeps.grid import Grids
from rdted_jax.sweeps.result import sweep_quietly
from rdted_jax.typeset.markup import Section

_MOST_COLUMNS = 60


def fit_contents(fit: BaseFit, balance: Any, by: Any, given: Any) -> Contents:
    """Work out all that the page of a fit shows. `balance` has the columns' values, if any."""
    away = extrapolate(fit, None, None, Extras(given))
    for_whom = None if by is None else findings.with_views(moderated(fit, by, None, None))
    # The page itself counts the failed bandwidths.
    sweep = sweep_quietly(fit.dataset, fit.settings, Grids(), (fit.h, fit.b))
    validity, verdict = check_design(fit, Choices(balance))
    panels = gather_panels(fit, verdict)
    checks, bounds = run_checks(panels.findings), None
    if not isinstance(checks.honest, str) and verdict.allows(Claim.HONEST):
        bounds = sensitivity(checks.honest.fit)
    return Contents(
        panels,
        checks,
        sweep,
        sweep.tidy(),
        attempt(sweep.uniform),
        measure_influence(fit, exact=False),
        bounds,
        validity,
        balance is not None,
        for_whom,
        away,
    )


def kink_parts(kink: Kink, balance: Any) -> tuple[str, list[Part]]:
    """Return the title and the parts of a kink's page."""
    fit, found = kink.fit, kink.findings()
    views = ["data", "first_stage"][: 1 + (kink.slope_change is None)]
    parts = [Part("", kinks.kink_sections(found), [partial(kink.plot, view) for view in views])]
    checks = {
        "density": density_of(fit),
        "balance": attempt(lambda: refitting.balance(fit, balance)),
    }
    for name, check in checks.items():
        own = check if isinstance(check, str) else judged(check, found.verdict.about)
        parts.append(Part(TITLES[name], [describe(own)], panels_of(own)))
    return kinks.title(fit), parts


def contrast_parts(contrast: Contrast) -> tuple[str, list[Part]]:
    """Return those of a contrast's."""
    member = contrast.member
    drawn = not isinstance(attempt(lambda: contrast.line), str)
    figures = [partial(contrast.plot, panel) for panel in ("region", "band")] * drawn
    parts = [Part("", [Section(contrast.sentences(), [])], figures)]
    return f"The contrast {contrast.name}", parts + _side_by_side({"Contrast": member})


def family_parts(family: Family) -> tuple[str, list[Part]]:
    """Return those of a family's."""
    parts = [Part("", family.sections(), family.figures()), *_side_by_side(family.members)]
    by = f" by {', '.join(family.by)}" * bool(family.by)
    return f"A family of {len(family):,} fit{'s' * (len(family) > 1)}{by}", parts


def _side_by_side(members: Mapping[str, Member]) -> list[Part]:
    if len(members) > _MOST_COLUMNS:
        return []
    columns = {label: column_of(one) for label, one in members.items()}
    rows = [row for block in comparison_blocks(columns, 4) for row in block]
    told: dict[str, list[str]] = {}
    for label, column in columns.items():
        for concern in column.verdict.concerns:
            told.setdefault(concern.message, []).append(label)
    several = len(members) > 1
    concerns = [f"For {'; '.join(own)}: " * several + message for message, own in told.items()]
    title = "Each on its own" if several else "Estimates and settings"
    return [
        Part(title, [Section([], rows)]),
        *[Part("Concerns", [Section(concerns, [])])] * bool(told),
    ]

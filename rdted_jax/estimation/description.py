"""What was fitted, in words."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from rdted_jax.estimation.base_fit import BaseFit, LocalEstimate
from rdted_jax.estimation.member import Member
from rdted_jax.estimation.places import Scale
from rdted_jax.names import collapsed
from rdted_jax.typeset.formats import TERMS, number, setting


def window(fit: LocalEstimate) -> str:
    """Say where a fit's window lies, in the units of x."""
    scale = Scale(fit.cutoff, fit.labels)
    return f"for {scale.name} {scale.stretch(*fit.window)}"


def title(fit: LocalEstimate, form: str = "RD of {y} on {x}, {rule} {cutoff}") -> str:
    """Say what was fitted."""
    labels, settings, cutoff = fit.labels, fit.settings, fit.cutoff
    design, side = ("Sharp", "treated") if labels.treatment is None else ("Fuzzy", "eligible")
    at = labels.cutoff or (cutoff if isinstance(cutoff, str) else number(cutoff, 12))
    rule = f"{side} {'at or ' * settings.rule.inclusive}{settings.treated}"
    return f"{design} {form.format(y=labels.y, x=labels.x, rule=rule, cutoff=at)}"


def clusters(fit: LocalEstimate) -> str:
    """Say how a fit is clustered; "" if it is not."""
    whole = fit.settings.whole_clusters and not fit.labels.second_cluster
    return fit.labels.clustered_by + ", whole" * whole


def sample_facts(fit: LocalEstimate) -> dict[str, str]:
    """Return the labelled lines on the rows, and on the unit of x if it is a time."""
    lines = {"Rows": f"{fit.n:,} used, {fit.n_dropped:,} dropped for missing values"}
    lines |= {label: cell for label, cell in _part(fit).items() if cell}
    if fit.n_at_cutoff:
        role, other = ("treated", "control")[:: 1 if fit.settings.rule.inclusive else -1]
        lines["At cutoff"] = (
            f'{fit.n_at_cutoff:,} row(s), counted as {role} (else set at_cutoff="{other}")'
        )
    if units := Scale(fit.cutoff, fit.labels).units:
        lines["Unit of x"] = units
    return lines


def controls(fit: BaseFit) -> dict[str, str]:
    """Return a table's cells on the further columns of a fit; blank for one that it lacks."""
    labels = fit.labels
    return {
        "Covariates": str(len(labels.covariates) - len(fit.dropped_covariates) or ""),
        "Fixed effects": ", ".join(labels.fixed_effects),
        "Clustered by": clusters(fit),
        "Weights": labels.weights or "",
        **_part(fit),
    }


def _differences(fits: Sequence[BaseFit]) -> list[dict[str, str]]:
    """Return each fit's cells for the further settings in which these fits differ."""
    every = [_further(fit) for fit in fits]
    varied = [label for label in every[0] if len({one[label] for one in every}) > 1]
    if len({fit.labels.covariates for fit in fits} - {()}) < 2:  # their number tells them apart
        varied = [label for label in varied if label != "Covariates"]
    if len({fit.settings.q - fit.settings.p for fit in fits}) < 2:
        varied = [label for label in varied if label != "Order of the bias fit"]
    return [{label: one[label] for label in varied} for one in every]


def variance(fit: BaseFit) -> str:
    """Name the variance estimator."""
    name = "leverage-adjusted" if fit.labels.fixed_effects else fit.settings.vce
    return name + ", small sample" * fit.settings.small_sample


def merged(values: Iterable[Any]) -> Any:
    """Return the value that some fits have in common, or else each one's as text."""
    first, *others = values = list(values)
    if all(one == first for one in others):
        return first
    shown = (
        number(v, 3) if isinstance(v, float) else f"{v:,}" if isinstance(v, int) else v
        for v in values
    )
    return "; ".join(one or "none" for one in shown)


def settings_of(
    members: Sequence[Member], usual: Callable[[BaseFit], dict[str, str]]
) -> list[dict[str, str]]:
    """Return each member's `usual` cells, and those of any other setting in which fits differ."""
    further, columns = iter(_differences([fit for one in members for fit in one.fits])), []
    for member in members:
        cells = [usual(fit) | next(further) for fit in member.fits]
        columns.append({label: merged(one[label] for one in cells) for label in cells[0]})
        columns[-1]["Known change in slope"] = setting(member.slope_change or "")
    return columns


def corrected(term: str) -> str:
    """Name a term's bias-corrected estimate, which a summary's first sentence does not give."""
    return f"{TERMS[term]}, bias-corrected"


def _part(fit: LocalEstimate) -> dict[str, str]:
    labels = fit.labels
    return {"Sample": labels.sample or "", "Donut radius": setting(labels.donut or "")}


def _further(fit: BaseFit) -> dict[str, str]:
    labels, settings = fit.labels, fit.settings
    return {
        "Score": labels.x,
        "Cutoff": labels.cutoff or setting(fit.cutoff),
        "Treated side": f"{'at or ' * settings.rule.inclusive}{settings.treated}",
        "Treatment": labels.treatment or "",
        "Donut radius": setting(labels.donut or 0),
        "Covariates": collapsed(labels.covariates),
        "Order of the bias fit": str(settings.q),
        "Selector": settings.selector or "given",
        "Variance": variance(fit),
        "Neighbours": str(settings.neighbors),
        "Mass points": settings.masspoints,
        "Linearization": settings.linearization,
    }

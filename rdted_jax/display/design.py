"""What was fitted, in words."""

from rdted_jax.results.fit import FitRecord
from rdted_jax.results.honest import HonestRecord
from rdted_jax.results.places import Scale
from rdted_jax.typeset.formats import number


def window(fit: FitRecord | HonestRecord) -> str:
    """Say where a fit's window lies, in the units of x."""
    scale = Scale(fit.cutoff, fit.labels)
    return f"for {scale.name} {scale.stretch(*fit.window)}"


def title(fit: FitRecord | HonestRecord, form: str = "RD of {y} on {x}, {rule} {cutoff}") -> str:
    """Say what was fitted."""
    labels, settings, cutoff = fit.labels, fit.settings, fit.cutoff
    design, side = ("Sharp", "treated") if labels.treatment is None else ("Fuzzy", "eligible")
    at = labels.cutoff or (cutoff if isinstance(cutoff, str) else number(cutoff, 12))
    rule = f"{side} {'at or ' * settings.rule.inclusive}{settings.treated}"
    return f"{design} {form.format(y=labels.y, x=labels.x, rule=rule, cutoff=at)}"


def clusters(fit: FitRecord | HonestRecord) -> str:
    """Say how a fit is clustered; "" if it is not."""
    whole = fit.settings.whole_clusters and not fit.labels.second_cluster
    return fit.labels.clustered_by + ", whole" * whole


def sample_facts(fit: FitRecord | HonestRecord) -> dict[str, str]:
    """Return the labelled lines on the rows, and on the unit of x if it is a time."""
    lines = {"Rows": f"{fit.n:,} used, {fit.n_dropped:,} dropped for missing values"}
    if fit.n_at_cutoff:
        role, other = ("treated", "control")[:: 1 if fit.settings.rule.inclusive else -1]
        lines["At cutoff"] = (
            f'{fit.n_at_cutoff:,} row(s), counted as {role} (else set at_cutoff="{other}")'
        )
    if units := Scale(fit.cutoff, fit.labels).units:
        lines["Unit of x"] = units
    return lines


def controls(fit: FitRecord) -> dict[str, str]:
    """Return a table's cells on the further columns of a fit; blank for one that it lacks."""
    labels = fit.labels
    return {
        "Covariates": str(len(labels.covariates) - len(fit.dropped_covariates) or ""),
        "Fixed effects": ", ".join(labels.fixed_effects),
        "Clustered by": clusters(fit),
        "Weights": labels.weights or "",
    }

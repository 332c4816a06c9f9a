"""The numbers that a table's column shows for a fit, a kink or a contrast."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.argument_types import Pair
from rdted_jax.codes import Claim
from rdted_jax.diagnostics.concerns import verdict_of_member
from rdted_jax.errors import RDError
from rdted_jax.estimation import wald
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.fitting import build_fit
from rdted_jax.estimation.maketables import MaketablesMixin
from rdted_jax.estimation.member import Member
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.honest_inference.fitting import default_honest, kink_interval
from rdted_jax.honest_inference.intervals import effect_set
from rdted_jax.typeset.formats import TERMS


class Column(NamedTuple):
    """The numbers of one column. None stands for what is unknown or does not apply."""

    member: Member
    table: pd.DataFrame
    verdict: Verdict
    joint_pvalue: float | None
    strength: float | None = None  # the first-stage F-statistic
    anderson_rubin_set: list[Pair] | None = None  # the Anderson-Rubin set for the effect
    honest: list[Pair] | None = None  # the honest set for the effect
    control_level: float | None = None  # of the outcome at the cutoff, from the control side
    control_mean: float | None = None  # of the outcome on that side, within h


class Comparable(MaketablesMixin):
    """A fit, a kink or a contrast: what can be a column of a table, or a member of a family."""

    _INTERNAL: ClassVar[tuple[str, ...]] = ("member",)

    member: Any

    def _table_at(self, alpha: float) -> pd.DataFrame:
        table = table_of_member(self.member, alpha)
        table["b"] = table.estimate_bc  # the estimate that the robust standard error belongs to
        return verdict_of_member(self.member, Claim.TESTS).by_term(table).rename(index=TERMS)

    def _tabled_fits(self) -> list[Any]:
        return list(self.member.fits)


def column_of(member: Member, journal: bool = False) -> Column:
    """Compute a member's column. Only a `journal` shows the honest set and the control side."""
    is_kink = member.kind == "kink"
    column = Column(
        member=member,
        table=table_of_member(member, member.alpha),
        verdict=verdict_of_member(member),
        joint_pvalue=None if is_kink else wald.wald_test(member.estimates).pvalue,
    )
    if member.jumps is not None:
        derivative = 1 if is_kink else 0
        column = column._replace(
            anderson_rubin_set=wald.effect_set(member.jumps, derivative, member.alpha),
            strength=wald.ratio_first_stage_f(member.jumps, derivative),
        )
    is_contrast = member.notes is not None
    if not journal or is_contrast:
        return column
    if not is_kink:
        fit = member.fits[0]
        column = column._replace(control_level=_control_level(fit), control_mean=_control_mean(fit))
    return column._replace(honest=_honest_set(member))


def table_of_member(member: Member, alpha: float) -> pd.DataFrame:
    """Return a row per term, and then those of any first stage."""
    rows = wald.inferences(member.estimates, alpha)
    if member.jumps is not None:
        jumps = wald.inferences(member.jumps, alpha)
        if member.kind == "kink":
            rows["treatment_kink"] = jumps["treatment_kink"]
        else:
            rows["first_stage"] = jumps["treatment_jump"]
            rows["first_stage_derivative"] = jumps["treatment_kink"]
    return wald.inference_table(rows)


def _control_level(fit: BaseFit) -> float | None:
    """Return the limit of the unadjusted outcome at the cutoff, from the control side."""
    if fit.labels.covariates or fit.labels.fixed_effects:  # its curves are of an adjusted outcome
        if not fit.has_data:
            return None
        try:
            fit = build_fit(fit.dataset.outcome_alone(False), fit.settings.at(fit.h, fit.b))
        except RDError:
            return None
    control_side = 1 if fit.settings.direction < 0 else 0
    return float(fit.polynomials[control_side, 0])


def _control_mean(fit: BaseFit) -> float | None:
    """Return the outcome's weighted mean on the control side within h; None without the data."""
    if not fit.has_data:
        return None
    dataset = fit.dataset
    control_is_right = fit.settings.direction < 0
    near = dataset.in_window(fit.h, fit.settings.kernel)
    weights = dataset.weights() * (near & (dataset.right == control_is_right))
    return float(np.average(dataset.data.y, weights=weights))


def _honest_set(member: Member) -> list[Pair] | None:
    fit = member.fits[0]
    if member.kind == "kink":
        try:
            return [kink_interval(fit, member.slope_change, fit.honest_bound)]
        except RDError:
            return None
    honest = default_honest(fit)
    return None if isinstance(honest, str) else effect_set(honest)

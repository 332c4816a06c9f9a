"""What a table says of a fit, a kink or a contrast."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.diagnostics.concerns import verdict_of_member
from rdted_jax.errors import attempt
from rdted_jax.estimation import wald
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.fitting import build_fit
from rdted_jax.estimation.maketables import Tabled
from rdted_jax.estimation.member import Member
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.honest_inference.fitting import kink_interval, usual_honest
from rdted_jax.honest_inference.intervals import effect_set
from rdted_jax.inputs.types import Pair
from rdted_jax.typeset.formats import TERMS


class Column(NamedTuple):
    """What a table says of a fit, a kink or a contrast. None is not known, or does not apply."""

    member: Member
    table: pd.DataFrame
    verdict: Verdict
    joint_pvalue: float | None
    strength: float | None = None  # the F-statistic of what it divides by
    weak_set: list[Pair] | None = None  # Anderson and Rubin's, for the effect
    honest: list[Pair] | None = None
    level: float | None = None  # of the outcome at the cutoff, from the control side
    mean: float | None = None  # of the outcome on that side, within h


class Comparable(Tabled):
    """A fit, a kink or a contrast: what can be a column of a table, or a member of a family."""

    _INTERNAL: ClassVar[tuple[str, ...]] = ("member",)

    member: Any

    def _table_at(self, alpha: float) -> pd.DataFrame:
        """`b` is the corrected estimate, which the error belongs to."""
        table = table_of_member(self.member, alpha).assign(b=lambda own: own.estimate_bc)
        return verdict_of_member(self.member, Claim.TESTS).by_term(table).rename(index=TERMS)

    def _tabled_fits(self) -> list[Any]:
        return list(self.member.fits)


def column_of(member: Member, journal: bool = False) -> Column:
    """Work out a member's cells. Only a `journal` has the honest set and the control side."""
    own, derivative = member.estimates, int(member.kind == "kink")
    column = Column(
        member,
        table_of_member(member, member.alpha),
        verdict_of_member(member),
        None if derivative else wald.wald_test(own).pvalue,
    )
    if (jumps := member.jumps) is not None:
        effects = wald.effect_set(jumps, derivative, member.alpha)
        column = column._replace(strength=wald.ratio_strength(jumps, derivative), weak_set=effects)
    if not journal or member.notes is not None:
        return column
    fit = member.fits[0]
    control = {} if derivative else {"level": control_level(fit), "mean": control_mean(fit)}
    return column._replace(honest=_honest(member), **control)  # type: ignore[arg-type]


def table_of_member(member: Member, alpha: float) -> pd.DataFrame:
    """Return a row per term, and then those of any first stage."""
    rows = wald.inferences(member.estimates, alpha)
    if member.jumps is not None:
        found = wald.inferences(member.jumps, alpha)
        stage = {"first_stage": "treatment_jump", "first_stage_derivative": "treatment_kink"}
        stage = {"treatment_kink": "treatment_kink"} if member.kind == "kink" else stage
        rows |= {term: found[name] for term, name in stage.items()}
    return wald.table_of(rows)


def control_level(fit: BaseFit) -> float | None:
    """Return the outcome's own limit at the cutoff, from the control side."""
    if fit.labels.covariates or fit.labels.fixed_effects:  # whose curves are of an adjusted outcome
        if not fit.has_data:
            return None
        plain, settings = fit.dataset.outcome_alone(False), fit.settings.at(fit.h, fit.b)
        if isinstance(alone := attempt(lambda: build_fit(plain, settings)), str):
            return None
        fit = alone
    return float(fit.polynomials[int(fit.settings.direction < 0), 0])


def control_mean(fit: BaseFit) -> float | None:
    """Return the outcome's weighted mean on the control side within h; None without the data."""
    if not fit.has_data:
        return None
    dataset, right = fit.dataset, fit.settings.direction < 0
    near = dataset.in_window(fit.h, fit.settings.kernel)
    weights = dataset.weights() * (near & (dataset.right == right))
    return float(np.average(dataset.data.y, weights=weights))


def _honest(member: Member) -> list[Pair] | None:
    fit = member.fits[0]
    if member.kind == "kink":
        ends = attempt(lambda: kink_interval(fit, member.slope_change, fit.honest_bound))
        return None if isinstance(ends, str) else [ends]
    return None if isinstance(found := usual_honest(fit), str) else effect_set(found)

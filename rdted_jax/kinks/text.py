"""A kink in words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.estimation import description
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.places import Scale
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.inputs.types import Pair
from rdted_jax.summaries.text import advice, facts_of, term_rows
from rdted_jax.typeset.formats import matched, number, percent, pieces, why, wrapped
from rdted_jax.typeset.markup import Section, to_text


class KinkFindings(NamedTuple):
    """What the summary of a kink says."""

    fit: BaseFit
    verdict: Verdict
    table: pd.DataFrame
    effect_set: list[Pair]
    slope_change: float | None
    honest: Pair | str  # the interval, or why there is none
    n_distinct: np.ndarray | None
    strength: float | None  # the F-statistic of the treatment's kink, if that is estimated
    remark: str


# Beyond this F the treatment follows a schedule: its noise is rounding, or the slope between
# neighbours.
_EXACT = 1e5


def title(fit: BaseFit) -> str:
    """Say what was fitted."""
    return description.title(fit, "regression kink of {y} on {x} at {cutoff}")


def kink_text(found: KinkFindings) -> str:
    """Return the whole summary."""
    lead, doubts, facts = kink_sections(found)
    blocks = wrapped(lead.sentences), wrapped(doubts.sentences, 2), to_text(doubts.rows)
    return "\n\n".join(filter(None, [title(found.fit), *blocks, wrapped(facts.sentences)]))


def kink_sections(found: KinkFindings) -> list[Section]:
    """Return the answer, the concerns above the table, and the settings."""
    fit, table = found.fit, found.table
    terms = table.to_dict("index")
    strength = ""
    if (f := found.strength) is not None:
        strength = f"F = {number(f, 4)} for its kink" if f < _EXACT else "on a schedule"
    if strength.endswith("schedule"):
        del terms["treatment_kink"], terms["treatment_jump"]
    labelled = facts_of(fit, found.verdict, found.n_distinct, strength).items()
    return [
        Section([" ".join([_effect(found), _slopes(found), *_otherwise(found)])], []),
        Section(
            advice(found.fit, found.verdict, found.remark),
            term_rows(terms.items(), found.verdict, fit.settings.alpha),
        ),
        Section([" ".join(f"{name}: {value}." for name, value in labelled)], []),
    ]


def _effect(found: KinkFindings) -> str:
    fit, verdict, row = found.fit, found.verdict, found.table.loc["effect"]
    level, unit = percent(fit.settings.alpha), f"unit of {fit.labels.treatment or 'treatment'}"
    if verdict.allows(Claim.INTERVALS):
        estimate, ends = matched(row.estimate, row.lower, row.upper)
        text = (
            f"At the kink, the effect on {fit.labels.y} is {estimate} per {unit}, with a robust "
            f"{level} interval of {ends}"
        )
    else:
        text = (
            f"The kink is weak: the Anderson-Rubin {level} set for the effect per {unit} is "
            f"{pieces(found.effect_set, 3)}"
        )
    if doubts := verdict.against(Claim.HONEST):
        doubt = "may be far too short" if verdict.too_short else "is unreliable"
        return f"{text}, which {doubt}, since {why(doubts)}."
    unreliable = verdict.allows(Claim.INTERVALS) and not verdict.allows(Claim.TESTS)
    return text + ", which is unreliable" * unreliable + "."


def _slopes(found: KinkFindings) -> str:
    labels, changes = found.fit.labels, found.table.estimate
    if found.slope_change is None:
        other = f"that of {labels.treatment} by {number(changes['treatment_kink'], 3)}"
    else:
        other = f"that of the treatment by {number(found.slope_change)}, as given"
    return (
        f"Per {Scale(found.fit.cutoff, labels).step}, the slope of {labels.y} changes by "
        f"{number(changes['outcome_kink'], 3)}, and {other}."
    )


def _otherwise(found: KinkFindings) -> list[str]:
    """The inference that needs one assumption less."""
    if not (found.verdict.allows(Claim.HONEST) and found.verdict.allows(Claim.INTERVALS)):
        return []
    if found.slope_change is None:
        return [
            "The Anderson-Rubin set, which holds however weak the kink, is "
            f"{pieces(found.effect_set)}."
        ]
    if isinstance(found.honest, str):
        return [f"There is no honest interval. {found.honest}"]
    return [
        "The honest interval, which allows for the worst bias of a smooth curve, is "
        f"{pieces([found.honest])}."
    ]

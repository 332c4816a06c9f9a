"""The average effect among the rows that a move of the cutoff would switch, by assumption."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.errors import Concern, EstimationError, InputError, warn_of
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.extrapolation.answers import ask, refutation
from rdted_jax.extrapolation.assumptions import Wording
from rdted_jax.extrapolation.extrapolating import Extras, assumptions_in, question_of
from rdted_jax.extrapolation.ranges import Stretches, stretches_of
from rdted_jax.inputs.types import Pair


class Assumed(NamedTuple):
    """One assumption's answer for some moves."""

    rows: pd.DataFrame
    stretches: Stretches
    wording: Wording
    withheld: tuple[Concern, ...]


def under(
    fit: BaseFit,
    assume: Any,
    extras: Extras,
    edges: Sequence[Pair],
    switched: Callable[[BaseFit], Sequence[np.ndarray]],
    alpha: float,
) -> Assumed:
    """Put the slots that each move has `switched` to one assumption, and warn of its concerns."""
    name = one_assumption(assume, extras)
    if name == "ignorable_takeup":
        raise InputError(
            "ignorable_takeup does not say who would take a treatment that is offered."
        )
    extras = extras.of_use_to([name])
    question, notes = question_of(fit, extras, lambda own: stretches_of(own, edges, switched(own)))
    rows, _, wording, concerns = ask(question, name, alpha)
    first = rows[rows.of == rows.of.iloc[0]]
    if first.estimate.isna().all():
        raise EstimationError(f"The assumption {name} has no answer here. {first.note.iloc[0]}")
    last = rows[rows.of == rows.of.iloc[-1]]
    codes = {code for one in rows.withheld for code in one.split(", ")}
    withheld = [one for one in concerns if one.code in codes]
    withheld += [refutation(wording)] * bool(
        any(own.refuted.any() and own.lower.isna().all() for own in (first, last))
    )
    warn_of(dict.fromkeys([*notes, *(c for c in concerns if not c.withholds), *withheld]))
    return Assumed(rows, question.stretches, wording, tuple(withheld))


def one_assumption(assume: Any, extras: Extras) -> str:
    """Return the one assumption that is named, by default "linear", if it has what it needs."""
    if assume is None and any(one is not None for one in extras):
        raise InputError("Name the assumption that is to use these further arguments: assume=.")
    names = assumptions_in("linear" if assume is None else assume, extras, False)
    if len(names) > 1:
        raise InputError("A move rests on one assumption. extrapolate compares several.")
    return names[0]

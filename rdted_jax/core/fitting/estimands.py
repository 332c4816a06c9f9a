"""The estimands of sharp, fuzzy and kink designs, as functions of the jumps at the cutoff."""

from collections.abc import Callable
from math import comb
from typing import Annotated, NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, xp
from rdted_jax.core.estimates import Estimates
from rdted_jax.core.status import Status

TERMS = ("effect", "ted", "curvature")


class Estimand(NamedTuple):
    """How a design identifies its effect from a jump or a kink in the treatment."""

    derivative: int  # of the treatment, that breaks at the cutoff; selection aims at it
    first_stage: str  # the name of that break
    no_break: Status
    effects: Callable[[Estimates, str], Estimates]  # of the jumps and the linearization


def complier_effects(
    jumps: Annotated[Array, "jump"] | list[Array],
) -> Annotated[Array, "derivative"]:
    """Return (τ, τ′, ...) from jumps (Y, T, Y′, T′, ...), by the Leibniz rule for Y = τ·T."""
    outcome, treatment = jumps[::2], jumps[1::2]
    effects = [outcome[0] / treatment[0]]
    for k in range(1, len(outcome)):
        lower = sum(comb(k, j) * effects[j] * treatment[k - j] for j in range(k))
        effects.append((outcome[k] - lower) / treatment[0])
    return xp.stack(effects)


def _at_a_jump(jumps: Estimates, linearization: str) -> Estimates:
    if "treatment_jump" not in jumps.names:
        return jumps._replace(names=TERMS[: len(jumps.names)])
    # The paper keeps, for each derivative, only the jumps of its order: others converge faster.
    count = len(jumps.names) // 2
    counted = np.eye(count, dtype=bool).repeat(2, axis=1) | (linearization == "full")
    return jumps.transform(complier_effects, TERMS[:count], counted)


def _at_a_kink(jumps: Estimates, _linearization: str) -> Estimates:
    """Return Y′/T′ or, without a treatment, Y′: the effect of a slope that changes by one."""
    if "treatment_kink" not in jumps.names:
        return jumps.take("outcome_kink")._replace(names=TERMS[:1])
    return jumps.transform(lambda values: values[2:3] / values[3:], TERMS[:1])


ESTIMANDS = {
    "jump": Estimand(0, "treatment_jump", Status.NO_FIRST_STAGE, _at_a_jump),
    "kink": Estimand(1, "treatment_kink", Status.NO_KINK, _at_a_kink),
}

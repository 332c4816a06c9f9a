"""`honest`, the entry point for honest inference on a dataset."""

from __future__ import annotations

from typing import Unpack

from rdted_jax import glossary
from rdted_jax.argument_types import Column, Cutoff
from rdted_jax.estimation.arguments import check_inputs
from rdted_jax.honest_inference.fitting import fit_honest
from rdted_jax.honest_inference.result import Honest, announce
from rdted_jax.options import HONEST_OPTIONS, FitOptions, check_honest_order, with_defaults
from rdted_jax.signatures import spelled_out
from rdted_jax.single_values import check_bound


@spelled_out(HONEST_OPTIONS, glossary.HONEST)
def honest(
    y: Column,
    x: Column,
    cutoff: Cutoff | Column = 0.0,
    *,
    bound: float | None = None,
    **options: Unpack[FitOptions],
) -> Honest:
    """Estimate the effect and the TED, with inference that holds when the truth is curved.

    It assumes only that derivative p + 1 of each side's mean is at most `bound` in size, and allows
    for the worst bias that leaves (Armstrong and Kolesár, 2020). It also works where the running
    variable takes few values (Kolesár and Rothe, 2018). The sets of a fuzzy design are those of
    Noack and Rothe (2024). The joint region and the band are this package's extensions.

    Examples:
        >>> import rdted_jax as rd
        >>> result = rd.honest("y", "x", data=rd.draw("lee", n=5000))
        >>> result.region().contains(0.04, -0.43)  # the truth
        True
    """
    arguments = with_defaults("honest", HONEST_OPTIONS, options)
    bound = check_bound(bound)
    check_honest_order(arguments["p"])
    dataset, settings = check_inputs(y=y, x=x, cutoff=cutoff, **arguments)
    return announce(fit_honest(dataset, settings, bound))

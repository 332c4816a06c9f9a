"""One checked honest fit."""

from __future__ import annotations

from rdted_jax.analysis.honest import fit_honest
from rdted_jax.api.fit import check_inputs
from rdted_jax.api.honest_fit import Honest, announce
from rdted_jax.inputs.checks import check_bound
from rdted_jax.inputs.types import Bandwidth, Column, Columns, Cutoff, Frame, Window
from rdted_jax.options import AtCutoff, Backend, Kernel, Treated, Vce, check_honest_order


def honest(
    y: Column,
    x: Column,
    cutoff: Cutoff | Column = 0.0,
    *,
    bound: float | None = None,
    p: int = 2,
    h: Bandwidth | None = None,
    vce: Vce = "hc2",
    small_sample: bool = True,
    data: Frame | None = None,
    treatment: Column | None = None,
    covariates: Columns | None = None,
    cluster: Column | None = None,
    weights: Column | None = None,
    fixed_effects: Columns | None = None,
    treated: Treated = "above",
    at_cutoff: AtCutoff = "treated",
    kernel: Kernel = "triangular",
    window: Window | None = None,
    neighbors: int = 3,
    alpha: float = 0.05,
    backend: Backend = "auto",
) -> Honest:
    """Estimate the effect and the TED, with inference that holds when the truth is curved.

    It assumes only that derivative p + 1 of each side's mean is at most `bound` in size, and allows
    for the worst bias that leaves. It also works where x takes few values. Options that are not
    listed here are those of `fit`, except that `fixed_effects` is refused.

    Args:
        bound: M, in units of y per x to the power p + 1. By default the largest such derivative
            of a quartic fitted to each side. That is a guess, and it can be too small.
        p: The order of the local polynomial, 1 or 2.
        h: The bandwidth. By default the one that makes the joint region smallest.
        vce: The variance estimator. With clusters "hc2" means cr2.

    Example:
        >>> import rdted_jax as rd
        >>> result = rd.honest("y", "x", data=rd.draw("lee", n=5000))
        >>> result.region().contains(0.04, -0.43)  # the truth
        True
    """
    arguments = dict(locals())
    limit, _ = check_bound(arguments.pop("bound")), check_honest_order(p)
    return announce(fit_honest(Honest, *check_inputs(**arguments), limit))

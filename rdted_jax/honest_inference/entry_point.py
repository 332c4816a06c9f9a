"""`honest`, the entry point for honest inference on a dataset."""

from __future__ import annotations

from rdted_jax import defaults, glossary
from rdted_jax.estimation.arguments import check_inputs
from rdted_jax.honest_inference.fitting import fit_honest
from rdted_jax.honest_inference.result import Honest, announce
from rdted_jax.inputs.single_values import check_bound
from rdted_jax.inputs.types import Bandwidth, Column, Columns, Cutoff, Frame, Window
from rdted_jax.options import (
    AtCutoff,
    Backend,
    Kernel,
    Treated,
    Vce,
    check_honest_order,
)
from rdted_jax.signatures import public_with


@public_with(glossary.HONEST)
def honest(
    y: Column,
    x: Column,
    cutoff: Cutoff | Column = 0.0,
    *,
    bound: float | None = None,
    p: int = defaults.HONEST_P,
    h: Bandwidth | None = None,
    vce: Vce = defaults.HONEST_VCE,
    small_sample: bool = defaults.HONEST_SMALL_SAMPLE,
    data: Frame | None = None,
    treatment: Column | None = None,
    covariates: Columns | None = None,
    cluster: Columns | None = None,
    whole_clusters: bool = defaults.WHOLE_CLUSTERS,
    weights: Column | None = None,
    fixed_effects: Columns | None = None,
    treated: Treated = defaults.TREATED,
    at_cutoff: AtCutoff = defaults.AT_CUTOFF,
    kernel: Kernel = defaults.KERNEL,
    window: Window | None = None,
    neighbors: int = defaults.NEIGHBORS,
    alpha: float = defaults.ALPHA,
    backend: Backend = defaults.BACKEND,
) -> Honest:
    """Estimate the effect and the TED, with inference that holds when the truth is curved.

    It assumes only that derivative p + 1 of each side's mean is at most `bound` in size, and allows
    for the worst bias that leaves. It also works where x takes few values.

    Example:
        >>> import rdted_jax as rd
        >>> result = rd.honest("y", "x", data=rd.draw("lee", n=5000))
        >>> result.region().contains(0.04, -0.43)  # the truth
        True
    """
    arguments = dict(locals())
    limit, _ = check_bound(arguments.pop("bound")), check_honest_order(p)
    return announce(fit_honest(*check_inputs(**arguments), limit))

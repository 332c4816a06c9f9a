"""`kink`, the entry point for a regression kink design."""

from __future__ import annotations

from dataclasses import replace

from rdted_jax import defaults
from rdted_jax.errors import InputError, warn_of
from rdted_jax.estimation.advice import announced, with_advice
from rdted_jax.estimation.arguments import check_inputs
from rdted_jax.estimation.fitting import build_fit
from rdted_jax.inputs.settings import for_kink
from rdted_jax.inputs.single_values import check_bound, computable, finite_number
from rdted_jax.inputs.types import Bandwidth, Column, Columns, Cutoff, Frame
from rdted_jax.kinks.result import Kink
from rdted_jax.options import Backend, Kernel, Masspoints, Selector, Vce, check_one_kink
from rdted_jax.signatures import public


@public
def kink(
    y: Column,
    x: Column,
    cutoff: Cutoff | Column = 0.0,
    *,
    data: Frame | None = None,
    treatment: Column | None = None,
    slope_change: float | None = None,
    covariates: Columns | None = None,
    cluster: Columns | None = None,
    whole_clusters: bool = defaults.WHOLE_CLUSTERS,
    weights: Column | None = None,
    fixed_effects: Columns | None = None,
    p: int = defaults.KINK_P,
    q: int | None = None,
    kernel: Kernel = defaults.KERNEL,
    h: Bandwidth | None = None,
    b: Bandwidth | None = None,
    bwselect: Selector = defaults.BWSELECT,
    vce: Vce | None = None,
    neighbors: int = defaults.NEIGHBORS,
    masspoints: Masspoints = defaults.MASSPOINTS,
    small_sample: bool = defaults.SMALL_SAMPLE,
    bound: float | None = None,
    alpha: float = defaults.ALPHA,
    backend: Backend = defaults.BACKEND,
) -> Kink:
    """Estimate the effect of a treatment whose slope in x changes at the cutoff.

    Give either `treatment` or `slope_change`.

    Args:
        treatment: The amount of treatment that each row got.
        bwselect: One of rdrobust's ten selectors, aimed at the kink.
        bound: M for the honest interval, which needs `slope_change`.

    Example:
        >>> import rdted_jax as rd
        >>> result = rd.kink("y", "x", data=rd.draw("kink", n=5000), treatment="treatment")
        >>> [(low, high)] = result.effect_set()
        >>> low < 2 < high  # the truth
        True
    """
    arguments = dict(locals())
    check_one_kink(treatment, arguments.pop("slope_change"))
    limit = check_bound(arguments.pop("bound"))
    known = None if slope_change is None else finite_number("slope_change", slope_change)
    if known == 0:
        raise InputError("slope_change is 0: a treatment that does not bend reveals no effect.")
    if known is not None:
        computable("slope_change, or its inverse,", [known, 1 / max(abs(known), 1e-300)])
    if known is None and limit is not None:
        raise InputError("bound is for the honest interval, which needs a known slope_change.")
    dataset, settings = check_inputs(**arguments)
    fit = build_fit(dataset.without_frame(), for_kink(settings), search=True)
    # Rows at a kink belong to both sides alike, so nothing is said of them.
    fit = replace(with_advice(fit), honest_bound=limit, n_at_cutoff=None)
    warn_of(announced(fit))
    return Kink(known, fit)

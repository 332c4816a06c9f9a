"""The checked settings of a study, ready for the device."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, get_args

import jax
import numpy as np

from rdted_jax.engine.host_sort import tight_bucket
from rdted_jax.errors import InputError
from rdted_jax.inputs.checks import check_bound, check_curvature, finite_number, finite_numbers
from rdted_jax.inputs.settings import HonestOptions, check_settings
from rdted_jax.options import Method, Spec, check_honest_order, check_selector, choice, whole_number
from rdted_jax.simulation.dgps import DGP
from rdted_jax.simulation.drawing import DRAW_ONE, MAX_SEED, Drawing, draw_one, traceable
from rdted_jax.simulation.scoring import tabulate_truth
from rdted_jax.simulation.step import GIVEN, HONEST, Targets

MAX_REPLICATIONS = 2**31
MAX_ROWS = 10**8
MAX_WINDOWS = 100
_OPTIONAL = ("covariates", "cluster", "weights")
_PAPER_ONLY = ("q", "b", "masspoints", "linearization")


@dataclass(frozen=True)
class Plan:
    """Everything that decides a study's table."""

    dgp: DGP
    seed: int
    replications: int
    selectors: tuple[str, ...]
    drawing: Drawing
    spec: Spec
    targets: Targets
    settings: dict[str, Any]  # the same, as plain values

    @property
    def length(self) -> int:
        """The rows after padding. Small samples share one length, and so one compiled program."""
        return max(1024, tight_bucket(self.drawing.n))

    def fingerprint(self) -> np.ndarray:
        """Summarise the first replication and the true curve."""
        data = draw_one(self.dgp, self.seed, 0, self.drawing)
        parts = [*jax.tree.leaves(data), self.targets.truth.line, self.targets.truth.bend]
        values = [np.nan_to_num(part.ravel(), posinf=0, neginf=0) for part in parts]
        return np.array(
            [[np.mean(v * np.cos(np.arange(len(v)))), np.abs(v).mean()] for v in values]
        )


class Request(NamedTuple):
    """The arguments of `simulate` that decide its table, unchecked."""

    n: int
    replications: int
    seed: int
    bwselect: str | Sequence[str]
    delta: float | Sequence[float]
    curvature: float = 0.0
    ignore: Sequence[str] = ()
    method: str = "paper"
    bound: float | None = None


def make_plan(dgp: DGP, request: Request, options: Mapping[str, Any]) -> Plan:
    """Check a study's arguments, and what its DGP returns."""
    n, replications, seed, bwselect, delta, curvature, ignore, method, bound = request
    n, seed = whole_number("n", n, 2, MAX_ROWS), whole_number("seed", seed, 0, MAX_SEED)
    replications = whole_number("replications", replications, 1, MAX_REPLICATIONS)
    ignored = tuple(sorted({choice("column to ignore", c, _OPTIONAL) for c in _listed(ignore)}))
    drawing = Drawing(n, ignored)
    if dgp.ascending and dgp.treated != "above":
        raise InputError("ascending=True needs treated='above'.")
    if dgp.host:
        shapes = draw_one(dgp, seed, 0, drawing)
    else:
        shapes = DRAW_ONE.shapes(traceable(dgp.draw), seed, 0, drawing=drawing)
    for name in options.keys() & {"at_cutoff", "fixed_effects"}:
        raise InputError(f"A study does not take {name}.")
    for name, instead in (("window", "delta"), ("treated", "DGP(treated=...)")):
        if name in options:
            raise InputError(f"A study takes {instead} in place of {name}.")

    options = _method_options(request, options)
    clustered = shapes.cluster is not None
    settings = check_settings(clustered=clustered, treated=dgp.treated, **options)
    selectors = tuple(dict.fromkeys(map(check_selector, _listed(bwselect))))
    windows = np.unique(finite_numbers("delta", delta, "one or more positive numbers"))
    if not selectors or not 0 < len(windows) <= MAX_WINDOWS or windows[0] <= 0:
        raise InputError(
            f"A study needs a bwselect, and 1 to {MAX_WINDOWS} positive values of delta."
        )
    curvature = check_curvature(curvature)
    cutoff = finite_number("The DGP's cutoff", dgp.cutoff)
    knobs = settings.knobs(0.0 if dgp.host else cutoff)  # the host measures x from it
    selectors = selectors if settings.h is None else (GIVEN,)
    clusters = whole_number("num_clusters", dgp.num_clusters or n, 1) if clustered else 0
    spec = settings.spec(
        shapes.treatment is not None, clusters, ties=dgp.host or not dgp.ascending, dof=False
    )
    described = asdict(settings) | {
        "dgp": dgp.name,
        "cutoff": cutoff,
        "n": n,
        "replications": replications,
        "seed": seed,
        "bwselect": selectors,
        "delta": windows.tolist(),
        "curvature": curvature,
        "ignore": ignored,
    }
    del described["at_cutoff"]
    targets = Targets(knobs, tabulate_truth(dgp, windows), settings.alpha, curvature)
    if method == HONEST:
        selectors, spec = (HONEST,), replace(spec, inverted=True)
        targets = targets._replace(honest=settings.honest_knobs(check_bound(bound), knobs[0]))
        described |= {"method": method, "bound": check_bound(bound), "bwselect": selectors}
    return Plan(dgp, seed, replications, selectors, drawing, spec, targets, described)


def _method_options(request: Request, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """Fill in the method's defaults, and refuse what belongs to the other method."""
    if choice("method", request.method, get_args(Method)) != HONEST:
        if request.bound is not None:
            raise InputError('bound belongs to method="honest". The paper\'s band takes curvature.')
        return options
    foreign = [name for name in _PAPER_ONLY if options.get(name) is not None]
    foreign += ["curvature"] * bool(request.curvature)
    foreign += ["bwselect"] * (_listed(request.bwselect) != ["reg0"])
    if foreign:
        raise InputError(f'method="honest" takes no {", ".join(foreign)}. Its own are h and bound.')
    defaults = {name: getattr(HonestOptions(), name) for name in ("p", "vce", "small_sample")}
    merged = defaults | {name: value for name, value in options.items() if value is not None}
    check_honest_order(merged["p"])
    return merged


def _listed(names: Any) -> list[Any]:
    return list(names) if np.iterable(names) and not isinstance(names, str) else [names]

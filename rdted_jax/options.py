"""The estimator's options, their limits and their checks. Nothing here loads JAX."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from operator import attrgetter
from typing import Any, Literal

from rdted_jax import defaults
from rdted_jax.errors import InputError, refuse_traced
from rdted_jax.names import suggestion

Kernel = Literal["triangular", "epanechnikov", "uniform"]
Vce = Literal["nn", "hc0", "hc1", "hc2", "hc3", "cr1", "cr2", "cr3"]
Selector = Literal[
    "mserd", "msetwo", "msesum", "msecomb1", "msecomb2",
    "cerrd", "certwo", "cersum", "cercomb1", "cercomb2",
    "reg0", "reg1", "mean", "deriv", "both",
]  # fmt: skip
Masspoints = Literal["adjust", "check", "off"]
Linearization = Literal["paper", "full"]
Treated = Literal["above", "below"]
AtCutoff = Literal["treated", "control"]
MethodName = Literal["paper", "conventional", "honest"]
BinSelector = Literal["es", "espr", "esmv", "esmvpr", "qs", "qspr", "qsmv", "qsmvpr"]
Backend = Literal["auto", "numpy", "jax"]

get_args = attrgetter("__args__")  # that of `typing` would be felt in a small fit

NAMED_DGPS = (
    "dgp1", "dgp2", "dgp3", "fuzzy", "weak_fuzzy", "clustered", "heteroskedastic", "covariate",
    "lee", "ludwig_miller", "high_curvature", "kink", "weak_kink",
)  # fmt: skip

MAX_P = 8
MAX_Q = 9
MAX_HONEST_P = 2
MAX_NEIGHBORS = 20
MAX_SEED = 2**63 - 1
MAX_GRID = 1_000_000
MAX_CELLS = 100_000
MAX_GROUPS = 10_000
MAX_FAMILY = 1000
MAX_PLOTTED_GROUPS = 30
MAX_LEVELS = 500
MAX_COVARIATES = 1_000
MAX_MODERATORS = 50  # columns, with an indicator for each level but the first

_KERNEL_ABBREVIATIONS = {"tri": "triangular", "epa": "epanechnikov", "uni": "uniform"}
_CLUSTERED_VCE = {"nn": "cr1", "hc0": "cr1", "hc1": "cr1", "hc2": "cr2", "hc3": "cr3"}


@dataclass(frozen=True)
class StaticConfig:
    """Everything that shapes a compiled program. Values that may be traced are not here."""

    p: int
    q: int
    kernel: str
    vce: str
    neighbors: int
    masspoints: str
    small_sample: bool
    linearization: str
    fuzzy: bool
    clusters: tuple[int, ...]  # a bound on the codes of each way of clustering
    whole_clusters: bool = False
    ties: bool = True  # False promises distinct x, which skips the grouping pass
    dof: bool = True  # False skips the pass over the rows that the degrees of freedom need
    groups: int = 0  # a bound on the codes of the absorbed factor; 0 without fixed effects
    indicators: int = 0  # how many of the first covariates stand for further factors
    nested: tuple[bool | None, ...] = ()  # by way: whether each group lies in one cluster, if known
    inclusive: bool = True  # whether a row at the cutoff is treated
    estimand: str = "jump"  # a key of `ESTIMANDS`
    inverted: bool = False  # a fuzzy design by test inversion, whose response also holds z·t
    moderators: int = 0  # how many of the last covariates are moderators
    products: int = 0  # further outputs: the treatment times each moderator

    @property
    def outputs(self) -> int:
        """The columns of the response that are not covariates."""
        return 1 + self.fuzzy * (1 + self.inverted) + self.products

    @property
    def whole(self) -> bool:
        """Whether a cluster's two sides are summed together, as they always are with two ways."""
        return self.whole_clusters or len(self.clusters) > 1

    def side_of_cutoff(self, direction: Any) -> Any:
        """Return +1 if a row exactly at the cutoff is on the right, else -1."""
        return direction if self.inclusive else -direction


def regression_vce(vce: str) -> str:
    """Return the variance estimator for a fit on more than x, where neighbours are not alike."""
    return "hc2" if vce == "nn" else vce


def choice(name: str, value: object, allowed: Sequence[str]) -> str:
    """Return `value` if it is one of `allowed`, else raise and suggest the nearest."""
    if isinstance(value, str) and value in allowed:
        return value
    hint = suggestion(value, allowed)
    raise InputError(f"Unknown {name} {value!r}: choose from {', '.join(allowed)}.{hint}")


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`, else raise."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        refuse_traced(name, value)
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    if high is not None and int(value) > high:
        raise InputError(f"{name}={value} is above the limit of {high:,}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False, else raise."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def direction_of(treated: str) -> float:
    """Return +1 when rows above the cutoff are treated and -1 when rows below it are."""
    return 1.0 if choice("treated", treated, get_args(Treated)) == "above" else -1.0


def is_inclusive(at_cutoff: str) -> bool:
    """Say whether a row exactly at the cutoff is treated."""
    return choice("at_cutoff", at_cutoff, get_args(AtCutoff)) == "treated"


def check_selector(bwselect: object) -> str:
    """Return the name of a known bandwidth selector, or raise."""
    return choice("bwselect", bwselect, get_args(Selector))


def check_kink_selector(bwselect: object) -> str:
    """Return one of rdrobust's selectors, or raise: the paper's aim at the effect and the TED."""
    known = [name for name in get_args(Selector) if name.startswith(("mse", "cer"))]
    return choice("bwselect for a kink", bwselect, known)


def check_one_kink(treatment: object, slope_change: object) -> None:
    """Raise unless the change in the treatment's slope has exactly one source."""
    if (treatment is None) == (slope_change is None):
        raise InputError(
            "Give either the treatment, whose change in slope is then estimated, or a known "
            "slope_change: the slope above the cutoff less that below."
        )


def check_honest_order(p: object) -> int:
    """Return an order that honest inference offers, or raise."""
    if whole_number("p", p, 1) > MAX_HONEST_P:
        raise InputError(f"Honest inference takes p = 1 or 2, not {p!r}.")
    return whole_number("p", p, 1)


def check_backend(backend: object) -> str:
    """Return the name of a known back end, or raise."""
    return choice("backend", backend, get_args(Backend))


def make_config(
    *,
    p: int = defaults.P,
    q: int | None = None,
    kernel: str = defaults.KERNEL,
    vce: str | None = None,
    neighbors: int = defaults.NEIGHBORS,
    masspoints: str = defaults.MASSPOINTS,
    small_sample: bool = defaults.SMALL_SAMPLE,
    linearization: str = defaults.LINEARIZATION,
    fuzzy: bool = False,
    clusters: tuple[int, ...] = (),
    whole_clusters: bool = defaults.WHOLE_CLUSTERS,
) -> StaticConfig:
    """Check the options and fill in the defaults that depend on other options."""
    p = whole_number("p", p, 1, MAX_P)
    q = p + 1 if q is None else whole_number("q", q, 1, MAX_Q)
    if q <= p:
        raise InputError(f"q must be greater than p, but q={q} and p={p}.")
    vce = choice("vce", "nn" if vce is None else vce, get_args(Vce))
    if clusters:
        vce = _CLUSTERED_VCE.get(vce, vce)
    elif vce.startswith("cr"):
        raise InputError(f"vce={vce!r} needs clusters: give cluster, or use nn or hc0 to hc3.")
    if flag("whole_clusters", whole_clusters) and not clusters:
        raise InputError("whole_clusters needs clusters: give cluster, or leave it off.")
    return StaticConfig(
        p=p,
        q=q,
        kernel=choice("kernel", _KERNEL_ABBREVIATIONS.get(str(kernel), kernel), get_args(Kernel)),
        vce=vce,
        neighbors=whole_number("neighbors", neighbors, 1, MAX_NEIGHBORS),
        masspoints=choice("masspoints", masspoints, get_args(Masspoints)),
        small_sample=flag("small_sample", small_sample),
        linearization=choice("linearization", linearization, get_args(Linearization)),
        fuzzy=fuzzy,
        clusters=clusters,
        whole_clusters=bool(whole_clusters),
    )

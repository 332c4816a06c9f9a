"""The settings of a fit, checked once and kept with its result."""

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rdted_jax import defaults, glossary
from rdted_jax.core.arrays import Array
from rdted_jax.core.traced_params import HonestParams
from rdted_jax.docstrings import described_by
from rdted_jax.errors import InputError
from rdted_jax.inputs.cutoff import Rule
from rdted_jax.inputs.single_values import check_alpha, check_bandwidth, check_window
from rdted_jax.inputs.types import Pair
from rdted_jax.options import (
    StaticConfig,
    check_honest_order,
    check_kink_selector,
    check_selector,
    choice,
    direction_of,
    is_inclusive,
    make_config,
)


@described_by(glossary.OPTIONS)
@dataclass(frozen=True)
class Settings:
    """The options of a fit, defaults filled in. `h`, `b` and `window` are None if not given."""

    treated: str
    p: int
    q: int
    kernel: str
    h: Pair | None
    b: Pair | None
    bwselect: str
    window: Pair | None
    vce: str
    neighbors: int
    masspoints: str
    small_sample: bool
    linearization: str
    alpha: float
    at_cutoff: str = defaults.AT_CUTOFF
    whole_clusters: bool = defaults.WHOLE_CLUSTERS
    estimand: ClassVar[str] = "jump"
    kink: ClassVar[bool] = False

    @property
    def direction(self) -> float:
        """+1 if the right side is treated, -1 if the left is."""
        return direction_of(self.treated)

    @property
    def rule(self) -> Rule:
        """Who is treated."""
        return rule_of(self.treated, self.at_cutoff)

    @property
    def selector(self) -> str | None:
        """The bandwidth selector in use; None when h is given."""
        return self.bwselect if self.h is None else None

    def config(self, fuzzy: bool, clusters: tuple[int, ...], ties: bool, dof: bool) -> StaticConfig:
        """Return the static part, for data with these bounds on its `clusters`."""
        return _config(_static_of(self), fuzzy, clusters, ties, dof or self.small_sample)

    def params(self) -> np.ndarray:
        """Return the traced part, packed for `TracedParams.unpack`. x is measured from the cutoff."""
        unset = (np.nan, np.nan)
        h, b, window = self.h or unset, self.b or self.h or unset, self.window or unset
        return np.array([0.0, self.direction, *h, *b, *window])

    def honest_params(self, bound: float | None) -> HonestParams:
        """Return the traced part of an honest fit."""
        values = 0.0, self.direction, self.alpha, self.h, bound
        arrays: list[Any] = [None if value is None else np.array(value) for value in values]
        return HonestParams(*arrays)

    def with_h(self, h: float) -> "Settings":
        """Return the settings that a user gets by giving this h."""
        return replace(self, h=(h, h))

    def calibrated(self) -> "Settings":
        """Return the settings that test the jump and the TED, and keep a test's level."""
        vce = self.vce if self.vce[-1] in "23" else "cr2" if self.vce == "cr1" else "hc2"
        return replace(Settings(**vars(self)), vce=vce, small_sample=True)

    def small_sample_remedy(self, fixed_effects: tuple[str, ...]) -> list[str]:
        """Return, as a remedy, the options that allow for a noisy variance; none if they are on."""
        if self.small_sample:
            return []
        if fixed_effects or (vce := self.calibrated().vce) == self.vce:
            return ["set small_sample=True (--small-sample)"]
        return [f'set small_sample=True with vce="{vce}" (--small-sample --vce {vce})']

    def at(self, h: Array, b: Array) -> "Settings":
        """Return these settings with the bandwidths fixed."""
        return replace(self, h=(float(h[0]), float(h[1])), b=(float(b[0]), float(b[1])))


class KinkSettings(Settings):
    """The same for a kink."""

    estimand, kink = "kink", True


def for_kink(settings: Settings) -> KinkSettings:
    """Return the settings that look for a kink in place of a jump. A kink has no window."""
    if settings.h is None:
        check_kink_selector(settings.bwselect)
    return replace(KinkSettings(**vars(settings)), window=(0.0, 0.0))


_OPTIONS = tuple(field.name for field in fields(Settings))
_STATIC = tuple(field.name for field in fields(StaticConfig) if field.name in _OPTIONS)
_static_of = attrgetter(*_STATIC, "estimand")


@lru_cache(maxsize=256)
def _config(
    static: tuple, fuzzy: bool, clusters: tuple[int, ...], ties: bool, dof: bool
) -> StaticConfig:
    """One object for equal options, which is then quick to recognise."""
    named = dict(zip((*_STATIC, "estimand"), static, strict=True))
    return StaticConfig(**named, fuzzy=fuzzy, clusters=clusters, ties=ties, dof=dof)


def rule_of(treated: str, at_cutoff: str) -> Rule:
    """Check the treated side and the status of a row at the cutoff."""
    return Rule(direction_of(treated), is_inclusive(at_cutoff))


def check_settings(
    *,
    clustered: bool,
    treated: str = defaults.TREATED,
    at_cutoff: str = defaults.AT_CUTOFF,
    h: Any = None,
    b: Any = None,
    bwselect: str = defaults.BWSELECT,
    window: Any = None,
    alpha: float = defaults.ALPHA,
    **options: Any,
) -> Settings:
    """Check every option of `fit` that is not data."""
    for name in options.keys() - _OPTIONS:
        choice("option", name, _OPTIONS)
    config = make_config(clusters=(1,) * clustered, **options)
    rule_of(treated, at_cutoff)
    span = None if window is None else check_window(window)
    if bwselect == "both" and span is not None and span[0] == span[1]:
        raise InputError("bwselect='both' needs a window of positive length.")
    return Settings(
        treated=treated,
        at_cutoff=at_cutoff,
        h=check_bandwidth("h", h),
        b=check_bandwidth("b", b),
        bwselect=check_selector(bwselect),
        window=span,
        alpha=check_alpha(alpha),
        **{name: getattr(config, name) for name in _STATIC},
    )


class HonestOptions(NamedTuple):
    """What an honest fit beside a fit does not take over from it. A None `kernel` does."""

    bound: float | None = None
    p: int = defaults.HONEST_P
    h: Any = None
    vce: str = defaults.HONEST_VCE
    small_sample: bool = defaults.HONEST_SMALL_SAMPLE
    kernel: str | None = None


def honest_settings(settings: Settings, clustered: bool, options: HonestOptions) -> Settings:
    """Return the checked settings of the honest fit beside a fit."""
    kept = {
        name: getattr(settings, name)
        for name in ("treated", "at_cutoff", "neighbors", "alpha", "window", "whole_clusters")
    }
    return check_settings(
        clustered=clustered,
        p=check_honest_order(options.p),
        h=options.h,
        vce=options.vce,
        small_sample=options.small_sample,
        kernel=options.kernel or settings.kernel,
        **kept,
    )

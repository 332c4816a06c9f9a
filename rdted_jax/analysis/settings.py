"""The settings of a fit, checked once and kept with its result."""

from dataclasses import dataclass, fields, replace
from math import isfinite
from typing import Any

import numpy as np

from rdted_jax.errors import InputError
from rdted_jax.options import Spec, check_selector, choice, direction_of, make_spec

Pair = tuple[float, float]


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

    @property
    def direction(self) -> float:
        """+1 if the right side is treated, -1 if the left is."""
        return direction_of(self.treated)

    @property
    def selector(self) -> str | None:
        """The bandwidth selector in use; None when h is given."""
        return self.bwselect if self.h is None else None

    def spec(self, fuzzy: bool, clusters: int, ties: bool, dof: bool) -> Spec:
        """Return the static part, for data with at most `clusters` clusters."""
        return Spec(
            self.p, self.q, self.kernel, self.vce, self.neighbors, self.masspoints,
            self.small_sample, self.linearization, fuzzy, clusters, ties, dof or self.small_sample,
        )  # fmt: skip

    def knobs(self, cutoff: float = 0.0) -> np.ndarray:
        """Return the traced part, packed for `Knobs.unpack`."""
        unset = (np.nan, np.nan)
        h, b, window = self.h or unset, self.b or self.h or unset, self.window or unset
        return np.array([cutoff, self.direction, *h, *b, *window])

    def at(self, h: np.ndarray, b: np.ndarray) -> "Settings":
        """Return these settings with the bandwidths fixed."""
        return replace(self, h=(float(h[0]), float(h[1])), b=(float(b[0]), float(b[1])))


_OPTIONS = tuple(field.name for field in fields(Settings))


def check_settings(
    *,
    clustered: bool,
    treated: str = "above",
    h: Any = None,
    b: Any = None,
    bwselect: str = "mserd",
    window: Any = None,
    alpha: float = 0.05,
    **options: Any,
) -> Settings:
    """Check every option of `fit` that is not data."""
    for name in options.keys() - _OPTIONS:
        choice("option", name, _OPTIONS)
    spec = make_spec(clusters=int(clustered), **options)
    direction_of(treated)
    span = None if window is None else check_window(window)
    if bwselect == "both" and span is not None and span[0] == span[1]:
        raise InputError("bwselect='both' needs a window of positive length.")
    return Settings(
        treated, spec.p, spec.q, spec.kernel, _bandwidth("h", h), _bandwidth("b", b),
        check_selector(bwselect), span, spec.vce, spec.neighbors, spec.masspoints,
        spec.small_sample, spec.linearization, check_alpha(alpha),
    )  # fmt: skip


def concrete(name: str, value: Any) -> np.ndarray:
    """Return `value` as a NumPy array, or say what to use for a value that JAX is tracing."""
    try:
        return np.asarray(value)
    except TypeError as error:
        if type(error).__name__ != "TracerArrayConversionError":  # naming it would import JAX
            raise
        raise InputError(
            f"{name} is traced, so its values cannot be checked. Inside jit, grad or vmap, use "
            "rdted_jax.core."
        ) from None


def finite_numbers(name: str, value: Any, expected: str, *shapes: tuple[int, ...]) -> np.ndarray:
    """Return `value` as finite float64 of one of `shapes` (any, if none), or raise."""
    try:
        array = concrete(name, value)
        if array.dtype.kind in "iufO":
            array = array.astype(np.float64)
            if (not shapes or array.shape in shapes) and np.isfinite(array).all():
                return array
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be {expected}, not {value!r:.80}.")


def finite_number(name: str, value: Any) -> float:
    """Return `value` as a finite float, or raise."""
    if isinstance(value, float) and isfinite(value):
        return float(value)
    return float(finite_numbers(name, value, "a finite number", ()))


def check_alpha(alpha: Any) -> float:
    """Return a significance level strictly between 0 and 1, or raise."""
    level = finite_number("alpha", alpha)
    if not 0 < level < 1:
        raise InputError(f"alpha must lie between 0 and 1 (0.05 gives 95%), not {alpha!r}.")
    return level


def check_curvature(curvature: Any) -> float:
    """Return a finite, non-negative bound on |τ″|, or raise."""
    bound = finite_number("curvature", curvature)
    if bound < 0:
        raise InputError(f"curvature bounds |τ″|, so it cannot be negative: {curvature!r}.")
    return bound


def check_window(window: Any, name: str = "window") -> Pair:
    """Return (low, high) from δ or a pair, both measured from the cutoff."""
    ends = finite_numbers(name, window, "a finite distance δ or a pair (low, high)", (), (2,))
    low, high = ends if ends.ndim else (-ends, ends)
    if low > high:
        raise InputError(
            f"{name} must be a distance δ ≥ 0 or a pair (low, high) from the cutoff with "
            f"low ≤ high, not {window!r}."
        )
    return float(low), float(high)


def _bandwidth(name: str, value: Any) -> Pair | None:
    if value is None:
        return None
    expected = "a positive finite number or a pair (left, right)"
    pair = np.broadcast_to(finite_numbers(name, value, expected, (), (2,)), 2)
    if pair.min() <= 0:
        raise InputError(f"The bandwidth {name} must be {expected}, not {value!r}.")
    return float(pair[0]), float(pair[1])

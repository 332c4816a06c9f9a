"""Reading what a user's estimator returned, in any of the forms that it may take."""

from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from rdted_jax.errors import InputError
from rdted_jax.simulation.parameters import RESERVED

# The parts that an estimator may return. Each has a flag in `EstimatorResult.has_parts`.
PARTS = ("effect", "ted", "effect_error", "ted_error", "cov", "effect_interval", "ted_interval")
_KEYS = ("estimate", "std_error", "variance", "cov", "lower", "upper")
_MISTAKEN = {"se": "std_error", "stderr": "std_error", "std_err": "std_error", "var": "variance"}
_MISTAKEN |= {"ci_lower": "lower", "ci_upper": "upper", "ci": "lower and upper"}
_MOST_EXTRAS = 100


class EstimatorResult(NamedTuple):
    """One replication's result. What was not given has a harmless value, and no flag."""

    estimate: Any  # (effect, TED)
    cov: Any
    intervals: Any  # (lower or upper, effect or TED)
    has_parts: Any  # a flag for each of `PARTS`
    extras: dict[str, Any]


class Malformed(InputError):
    """A mistake in the function itself, which ends the study."""


FAILED = EstimatorResult(
    np.full(2, np.nan), np.eye(2), np.zeros((2, 2)), np.eye(len(PARTS), dtype=bool)[0], {}
)


def read_return(returned: Any, xp: Any) -> EstimatorResult:
    """Read a dict, an estimate with its covariance, or an estimate alone, in NumPy or JAX."""
    if {"std_error", "lower", "upper"} & set(getattr(returned, "_fields", ())):
        returned = returned._asdict()
    named = returned if isinstance(returned, Mapping) else _unnamed(returned, xp)
    try:
        values = {str(k): xp.asarray(v, float) for k, v in named.items() if v is not None}
    except (TypeError, ValueError):
        raise Malformed(f"An estimator must return numbers, not {returned!r:.80}.") from None
    known = {name: values.pop(name) for name in _KEYS if name in values}
    _check(known, values)
    sizes = {name: value.size for name, value in known.items()}
    variance = known.get("cov", known.get("variance"))
    if "std_error" in known:  # a negative one must fail, and not be squared away
        variance = known["std_error"] * xp.abs(known["std_error"])
    has_cov = sizes.get("cov") == 4
    errors = 0 if variance is None else min(variance.size, 2)

    def pair(value: Any, fill: float) -> Any:
        return xp.append(xp.zeros(0) if value is None else value, xp.full(2, fill))[:2]

    counts = sizes.get("estimate", 0), errors, sizes.get("lower", 0)
    effect, error, interval = ([count > 0, count > 1] for count in counts)
    return EstimatorResult(
        pair(known.get("estimate"), 0.0),
        known["cov"] if has_cov else xp.diag(pair(variance, 1.0)),
        xp.stack([pair(known.get(name), 0.0) for name in ("lower", "upper")]),
        np.array([*effect, *error, has_cov, *interval]),
        _extras(values),
    )


def _unnamed(returned: Any, xp: Any) -> dict[str, Any]:
    try:
        parts = [xp.asarray(part, float) for part in returned] if np.iterable(returned) else None
        if parts is None and returned is not None:
            return {"estimate": xp.asarray(returned, float)}
        estimate, cov = parts or []
    except (TypeError, ValueError):
        description = f"{returned!r:.80}"
    else:
        if (estimate.shape, cov.shape) == ((2,), (2, 2)) or estimate.size == cov.size == 1:
            return {"estimate": estimate, "cov": cov}
        if xp is np and np.isnan(estimate).any():
            return {"estimate": np.nan}
        description = f"the shapes {estimate.shape} and {cov.shape}"
    raise Malformed(
        "An estimator must return a dict with estimate, and std_error or lower and upper. Or the "
        "pair (effect, TED) and its 2 × 2 covariance, the effect and its variance, or the effect "
        f"alone. It returned {description}."
    )


def _check(known: Mapping[str, Any], extras: Mapping[str, Any]) -> None:
    error_names = [name for name in ("std_error", "variance", "cov") if name in known]
    sizes = {name: 2 if value.shape == (2, 2) else value.size for name, value in known.items()}

    def refuse(problem: str) -> NoReturn:
        raise Malformed(f"What the estimator returned {problem}.")

    for name in extras:
        if name in _MISTAKEN and not (error_names or "lower" in known):
            refuse(f"calls {name!r} what is named {_MISTAKEN[name]}")
    for name in extras:
        if name in RESERVED:
            refuse(f"has an extra {name!r}, as the draws have")
    if "estimate" not in known and "lower" not in known:
        refuse("has neither an estimate nor lower and upper")
    if sizes.get("lower") != sizes.get("upper"):
        refuse("needs lower and upper together, of one size")
    if len(error_names) > 1:
        refuse(f"has both {' and '.join(error_names)}")
    for name, value in known.items():
        if sizes[name] not in (1, 2) or (name != "cov" and value.size > 2):
            refuse("needs one number, or (effect, TED), for each")
    if any(sizes[name] > sizes.get("estimate", 0) for name in error_names):
        refuse("has an error for what it does not estimate")
    if sum(value.size for value in extras.values()) > _MOST_EXTRAS:
        refuse(f"has more than {_MOST_EXTRAS} extra numbers")


def _extras(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return one number under each name. A pair of bandwidths counts by its mean."""
    numbers = {}
    for name, value in values.items():
        if name in ("h", "b") or value.size == 1:
            numbers[name] = value.mean()
        else:
            numbers |= {f"{name}_{j}": element for j, element in enumerate(value.ravel())}
    return numbers

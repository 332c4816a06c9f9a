"""A fit again under every combination of other choices."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from rdted_jax.analysis.effect.advice import fit_quietly
from rdted_jax.engine.dataset import Dataset, sort_dataset
from rdted_jax.errors import InputError, RDError, for_each
from rdted_jax.inputs.lookup import resolve_covariates
from rdted_jax.inputs.one_dataset import Given, check_columns, unique_names
from rdted_jax.inputs.settings import Settings, check_settings
from rdted_jax.inputs.single_values import check_bandwidth, finite_number
from rdted_jax.options import MAX_FAMILY
from rdted_jax.results.fit import AnyFit, FitRecord

Choices = dict[str, dict[Any, Any]]  # for each option, its values under their keys
_OF_DATA = ("y", "covariates", "donut")
_HOLE = "The rows next to the cutoff were left out of this fit."


def given_of(fit: FitRecord) -> Given:
    """Return the data arguments of a fit, which must still hold what they did."""
    dataset = fit.dataset
    if (given := dataset.source.given) is None:
        raise InputError(
            "This fit's rows or outcome were altered, so vary the fit that it came from."
        )
    now = check_columns(given, fit.settings.rule).data
    for old, new in zip(dataset.data, now, strict=True):
        if old is not None and not np.array_equal(dataset.in_row_order(old), new):
            raise InputError("This fit's data have been changed since it was made. Fit it again.")
    return given


def check_choices(given: Given, asked: Mapping[str, Any]) -> Choices:
    """Return the distinct values of each option that is varied."""
    choices = {name: _values(name, v, given.data) for name, v in asked.items() if v is not None}
    if not choices or not all(choices.values()):
        raise InputError("Give a list of values for at least one option, as in p=[1, 2].")
    if (count := prod(map(len, choices.values()))) > MAX_FAMILY:
        raise InputError(
            f"These choices make {count:,} fits, above the limit of {MAX_FAMILY:,}. For a fine "
            "grid of bandwidths, use sweep."
        )
    return choices


def _values(name: str, values: Any, data: Any) -> dict[Any, Any]:
    found: dict[Any, Any] = {}
    if name == "y":
        outcomes = resolve_covariates(values, data, "outcome")
        return {
            key: one._replace(name=key)
            for key, one in zip(unique_names(outcomes), outcomes, strict=True)
        }
    several = isinstance(values, list | tuple | range)
    for value in values if several or (name != "covariates" and np.ndim(values)) else [values]:
        if name == "covariates":
            key = tuple(one.name for one in resolve_covariates(value, data)) or None
            names = value if isinstance(value, list | tuple) else [value]
            # Two matrices have the same made-up names.
            if key in found and key and not all(isinstance(one, str) for one in names):
                key = *key, f"set {len(found) + 1}"
            found[key] = value
        elif name == "h":
            pair = check_bandwidth(name, value)
            found[pair and (pair[0] if pair[0] == pair[1] else pair)] = pair
        elif name == "donut":
            if (radius := finite_number("donut", value)) < 0:
                raise InputError(f"A donut's radius cannot be negative, as {radius:g} is.")
            found[radius] = radius
        else:
            if np.ndim(value):
                raise InputError(f"{name} takes a list of single values, not {value!r}.")
            found[value.item() if isinstance(value, np.generic) else value] = value
    return found


def fit_all(
    kind: type[AnyFit], given: Given, settings: Settings, backend: str, choices: Choices
) -> dict[tuple, AnyFit | RDError]:
    """Return each combination's fit, or why it has none. Those of the same rows share one copy."""
    datasets: dict[tuple, Dataset] = {}
    keys = list(product(*choices.values()))
    values = [
        {name: choices[name][k] for name, k in zip(choices, key, strict=True)} for key in keys
    ]
    # A mistake in an option is the caller's, and no member's failure.
    all_settings = list(map(partial(_settings, settings, given.cluster is not None), values))

    def fit(key: tuple, own: dict[str, Any], options: Settings) -> AnyFit:
        rows = tuple(k for name, k in zip(choices, key, strict=True) if name in _OF_DATA)
        if rows not in datasets:
            datasets[rows] = _dataset(given, own, settings, backend)
        found = fit_quietly(kind, datasets[rows], options)
        found._worked.density = _HOLE if own.get("donut") else None
        return found

    return dict(zip(keys, for_each(fit, keys, values, all_settings), strict=True))


def _settings(base: Settings, clustered: bool, values: Mapping[str, Any]) -> Settings:
    options: Any = asdict(base) | {name: v for name, v in values.items() if name not in _OF_DATA}
    if "bwselect" in values and "h" not in values:
        options["h"] = None
    own = check_settings(clustered=clustered, **options | {"q": None})
    return check_settings(clustered=clustered, **options | {"q": own.p + base.q - base.p})


def _dataset(given: Given, values: Mapping[str, Any], settings: Settings, backend: str) -> Dataset:
    given = given._replace(**{name: values[name] for name in ("y", "covariates") if name in values})
    dataset = sort_dataset(check_columns(given, settings.rule), settings.direction, backend)
    if not (radius := values.get("donut")):
        return dataset
    if radius > np.abs(dataset.support).min():
        raise InputError(f"A donut of radius {radius:g} leaves no rows on one side.")
    return dataset.without_hole(radius, settings.direction)

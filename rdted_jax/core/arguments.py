"""The arguments of the traceable entry points: shapes are checked, values left to the status."""

from dataclasses import fields, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from rdted_jax.core.sample.rows import Data
from rdted_jax.core.traced_params import TracedParams
from rdted_jax.errors import InputError
from rdted_jax.options import StaticConfig, direction_of, is_inclusive, make_config, whole_number

Pair = ArrayLike | tuple[ArrayLike, ArrayLike]


def read_arguments(arguments: dict[str, Any]) -> tuple[Data, StaticConfig]:
    """Check the columns and the static options among an entry point's arguments."""
    given = arguments | {"group": arguments.get("fixed_effects")}
    data = checked(tuple(given[name] for name in Data._fields))
    cluster, clusters = cluster_codes(data.cluster, given["num_clusters"])
    group, groups = _codes(data.group, "num_groups", given.get("num_groups"))
    options = {f.name: arguments[f.name] for f in fields(StaticConfig) if f.name in arguments}
    config = make_config(fuzzy=data.treatment is not None, clusters=clusters, **options)
    nested = (None,) * len(clusters)
    config = replace(
        config, groups=groups, nested=nested, inclusive=is_inclusive(arguments["at_cutoff"])
    )
    return masked(data._replace(cluster=cluster, group=group), given["mask"]), config


def masked(data: Data, mask: ArrayLike | None) -> Data:
    """Return data in which only the rows outside `mask` are missing. A NaN within it fails."""
    if mask is None:
        return data
    if (keep := jnp.asarray(mask)).shape != data.x.shape or keep.dtype != bool:
        raise InputError(
            f"mask must be True or False for each of the {len(data.x):,} rows, but has shape "
            f"{keep.shape} and type {keep.dtype}."
        )

    def cleaned(column: Array) -> Array:
        own = keep.reshape(-1, *[1] * (column.ndim - 1))
        return jnp.where(own, jnp.where(jnp.isnan(column), jnp.inf, column), 0)

    numbers = jax.tree.map(cleaned, data._replace(cluster=None, group=None))
    x = jnp.where(keep, numbers.x, jnp.nan)
    return numbers._replace(x=x, cluster=data.cluster, group=data.group)


def checked(columns: tuple, factors: bool = False) -> Data:
    """Return `Data`'s columns as arrays of one length, with all numbers of one dtype.

    With `factors`, there may be several of fixed effects.
    """
    data = Data._make(None if column is None else jnp.asarray(column) for column in columns)
    if not all(isinstance(size, int) for column in jax.tree.leaves(data) for size in column.shape):
        raise InputError(
            "The number of rows must be fixed, also for export: it decides how they are cut into "
            "blocks. Export at one length, and pad shorter data with mask=."
        )
    for field, column in data._asdict().items():
        name = "fixed_effects" if field == "group" else field
        ranks = (
            (1, 2) if name in ("covariates", "cluster") or (factors and field == "group") else (1,)
        )
        if column is None:
            continue
        if column.ndim not in ranks or column.shape[:1] != data.x.shape:
            raise InputError(
                f"{name} has shape {column.shape} and x has shape {data.x.shape}: each needs one "
                "value per row. Use jax.vmap for several datasets."
            )
        if field in ("cluster", "group") and not jnp.issubdtype(column.dtype, jnp.integer):
            raise InputError(f"{name} must hold integer ids, not {column.dtype}.")
    numbers = data._replace(cluster=None, group=None)
    dtype = jnp.promote_types(jnp.result_type(float, *jax.tree.leaves(numbers)), jnp.float32)
    numbers = jax.tree.map(lambda column: column.astype(dtype), numbers)
    return numbers._replace(cluster=data.cluster, group=data.group)


def with_moderators(data: Data, w: ArrayLike, mask: ArrayLike | None) -> tuple[Data, int]:
    """Return the data with moderators as its last covariates, and their number."""
    if jnp.ndim(w := jnp.asarray(w)) not in (1, 2) or len(w) != len(data.x) or not w.size:
        raise InputError(
            f"w has shape {w.shape} and x has shape {data.x.shape}: it needs a value or a row of "
            "values for each row. Use jax.vmap for several datasets."
        )
    both = jnp.column_stack([w] if data.covariates is None else [data.covariates, w])
    return masked(checked(data._replace(covariates=both)), mask), w.size // len(w)


def _codes(ids: Array | None, name: str, promised: int | None) -> tuple[Array | None, int]:
    """Ids as codes from 0, and a bound on them."""
    if ids is None:
        return None, 0
    if promised is not None:
        return ids, whole_number(name, promised, 1)
    bound = whole_number(name, len(ids), 1)
    return jnp.unique(ids, return_inverse=True, size=bound)[1], bound


def cluster_codes(ids: Array | None, promised: Any) -> tuple[Array | None, tuple[int, ...]]:
    """Return the same for clusters. Two ways get a third: their pairs."""
    if ids is None or ids.ndim == 1:
        codes, bound = _codes(ids, "num_clusters", promised)
        return codes, (bound,) * bool(bound)
    if ids.shape[1] != 2 or np.shape(promised) not in ((), (2,)):
        raise InputError(f"Two-way clusters have shape (n, 2), not {ids.shape}, and 1 or 2 bounds.")
    each = zip(ids.T, promised if np.ndim(promised) else [promised] * 2, strict=True)
    (a, of_a), (b, of_b) = (_codes(way, "num_clusters", bound) for way, bound in each)
    size = min(of_a * of_b, len(ids))
    both = jnp.unique(ids, return_inverse=True, size=size, axis=0)[1].ravel()
    return jnp.column_stack([a, b, both]), (of_a, of_b, size)  # type: ignore[list-item]


def make_params(
    data: Data, cutoff: ArrayLike, treated: str, h: Pair, b: Pair, window: Pair | None
) -> TracedParams:
    """Bring the traced settings to the data's dtype and to their full shapes."""
    dtype = data.x.dtype

    def pair(name: str, value: Pair, signs: tuple[int, int]) -> Array:
        array = jnp.asarray(value, dtype)
        if array.shape not in ((), (2,)):
            raise InputError(f"{name} must be a number or a pair, not of shape {array.shape}.")
        return array if array.ndim else array * jnp.array(signs, dtype)

    if jnp.ndim(cutoff):
        raise InputError(f"cutoff must be one number, not of shape {jnp.shape(cutoff)}.")
    return TracedParams(
        jnp.asarray(cutoff, dtype),
        jnp.asarray(direction_of(treated), dtype),
        pair("h", h, (1, 1)),
        pair("b", b, (1, 1)),
        pair("window", jnp.nan if window is None else window, (-1, 1)),
    )

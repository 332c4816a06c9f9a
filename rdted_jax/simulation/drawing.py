"""Drawing one replication of a design. It depends only on the seed and its index."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial

from rdted_jax.core.sample.rows import Data
from rdted_jax.core.traced import checked
from rdted_jax.engine.program import Program
from rdted_jax.errors import InputError
from rdted_jax.options import whole_number
from rdted_jax.simulation.dgps import DGP, resolve_dgp

MAX_SEED = 2**63 - 1


def traceable(function: Callable[..., Any]) -> Partial:
    """Make a function a pytree, so that those which differ only in numbers share a program."""
    return function if isinstance(function, Partial) else Partial(function)


def replication_key(seed: Array, index: Array) -> Array:
    """Return the key of one replication, which depends on nothing else."""
    return jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), index)


def as_data(drawn: Any) -> Data:
    """Interpret what a `DGP.draw` returned."""
    if isinstance(drawn, Mapping) and {"y", "x"} <= set(drawn) <= set(Data._fields) - {"group"}:
        return Data(**drawn)
    if isinstance(drawn, Data) or (isinstance(drawn, tuple | list) and len(drawn) == 2):
        return Data(*drawn)
    raise InputError(
        "A DGP must return (y, x), or a dict with y, x and any of treatment, covariates, weights "
        "and cluster."
    )


@dataclass(frozen=True)
class Drawing:
    """The static settings of the drawing step."""

    n: int
    ignore: tuple[str, ...] = ()


def draw_replication(sampler: Partial, seed: Array, index: Array, *, drawing: Drawing) -> Data:
    """Draw one replication's checked columns."""
    try:
        drawn = as_data(sampler(replication_key(seed, index), drawing.n))
    except (jax.errors.JAXTypeError, AttributeError) as error:
        raise InputError(
            f"The DGP cannot be traced by JAX ({str(error).splitlines()[0]}). If it is a NumPy "
            "function of (rng, n), give it as DGP(draw, effect, host=True)."
        ) from error
    data, _ = checked(drawn._replace(**dict.fromkeys(drawing.ignore)), num_clusters=1)
    if len(data.x) != drawing.n:
        raise InputError(f"The DGP returned {len(data.x)} rows, but n is {drawing.n}.")
    return data


DRAW_ONE = Program(draw_replication)


def draw_on_host(dgp: DGP, seed: int, index: int, drawing: Drawing) -> Data:
    """Draw one replication's checked columns with NumPy."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
    drawn = as_data(dgp.draw(rng, drawing.n))._replace(**dict.fromkeys(drawing.ignore))
    columns = {}
    for name, value in zip(Data._fields, drawn, strict=True):
        if value is None:
            continue
        column, kinds = np.asarray(value), "iu" if name == "cluster" else "biuf"
        if column.shape[:1] != (drawing.n,) or column.ndim > 1 + (name == "covariates"):
            raise InputError(
                f"The DGP returned {name} of shape {column.shape}, but n is {drawing.n}."
            )
        if column.dtype.kind not in kinds:
            kind = "integer codes" if name == "cluster" else "numbers"
            raise InputError(f"The DGP's {name} must hold {kind}, not {column.dtype}.")
        # A copy, since a design may fill the same array each time.
        columns[name] = column.astype(np.int64 if name == "cluster" else np.float64)
    return Data(**columns)


def draw_one(dgp: DGP, seed: int, index: int, drawing: Drawing) -> Data:
    """Return one replication as NumPy arrays, wherever it is drawn."""
    if dgp.host:
        return draw_on_host(dgp, seed, index, drawing)
    return jax.device_get(DRAW_ONE(traceable(dgp.draw), seed, index, drawing=drawing))


def draw(dgp: str | DGP, n: int = 1000, seed: int = 0, replication: int = 0) -> pd.DataFrame:
    """Return the simulated dataset that `simulate` uses for one replication of a seed.

    Its columns are y, x and any of treatment, weights, cluster and the covariates z1, z2, ...

    Example:
        >>> import rdted_jax as rd
        >>> list(rd.draw("fuzzy", n=100, seed=3))
        ['y', 'x', 'treatment']
    """
    data = draw_one(
        resolve_dgp(dgp),
        whole_number("seed", seed, 0, MAX_SEED),
        whole_number("replication", replication, 0, 2**32 - 1),
        Drawing(whole_number("n", n, 1)),
    )
    columns = {name: np.array(v) for name, v in data._asdict().items() if v is not None}
    covariates = columns.pop("covariates", np.empty((n, 0))).reshape(n, -1)
    return pd.DataFrame(columns | {f"z{j + 1}": z for j, z in enumerate(covariates.T)})

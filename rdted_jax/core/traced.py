"""The traceable entry points: unsorted arrays in, pytrees out."""

from dataclasses import fields, replace
from functools import partial, wraps
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from rdted_jax.core.arrays.active import Function
from rdted_jax.core.arrays.on_jax import numpy_rules
from rdted_jax.core.bandwidth.selectors import Aim, Bandwidths
from rdted_jax.core.fitting.estimator import Estimate
from rdted_jax.core.inference import uniform_band
from rdted_jax.core.knobs import HonestKnobs, Knobs
from rdted_jax.core.pipeline import prepare_selection, run_fit
from rdted_jax.core.sample.device_sort import lay_out
from rdted_jax.core.sample.rows import Data
from rdted_jax.core.smoothness import sets
from rdted_jax.core.smoothness.estimator import HonestEstimate, run_honest
from rdted_jax.errors import InputError
from rdted_jax.forking import require_jax
from rdted_jax.options import (
    Kernel,
    Linearization,
    Masspoints,
    Selector,
    Spec,
    Treated,
    Vce,
    check_honest_order,
    check_selector,
    direction_of,
    make_spec,
    whole_number,
)

Pair = ArrayLike | tuple[ArrayLike, ArrayLike]


def _entry_point(function: Function) -> Function:
    """Refuse to hang in a forked child, and keep a caller's strict promotion out of our code."""

    @wraps(function)
    def enter(*arguments: Any, **keywords: Any) -> Any:
        require_jax()
        with numpy_rules():
            return function(*arguments, **keywords)

    return cast(Function, enter)


band = _entry_point(jax.jit(uniform_band.band))
band_angle = _entry_point(uniform_band.band_angle)
honest_band = _entry_point(jax.jit(sets.honest_band))
honest_pvalue = _entry_point(jax.jit(sets.honest_pvalue))
critical_value = _entry_point(jax.jit(uniform_band.critical_value))


@_entry_point
def estimate(
    y: ArrayLike,
    x: ArrayLike,
    h: Pair,
    b: Pair | None = None,
    cutoff: ArrayLike = 0.0,
    *,
    weights: ArrayLike | None = None,
    treatment: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    num_clusters: int | None = None,
    treated: Treated = "above",
    p: int = 1,
    q: int | None = None,
    kernel: Kernel = "triangular",
    vce: Vce | None = None,
    neighbors: int = 3,
    small_sample: bool = False,
    linearization: Linearization = "paper",
) -> Estimate:
    """Estimate the effect and the TED at given bandwidths, in the dtype of the data.

    Composes with `jit`, `vmap`, `grad` and `jacfwd`. Rows may come in any order, and rows with a
    NaN are left out. Options are those of `rdted_jax.fit`, with these differences:

    Args:
        covariates: Numbers, of shape (n,) or (n, k).
        cluster: Integer ids.
        num_clusters: A promise that the ids lie in `range(num_clusters)`, which saves a sort and
            makes cr2 and cr3 much cheaper.

    Returns:
        An `Estimate`. On failure its `status` is not 0 and its estimates are NaN.

    Example:
        >>> import jax, rdted_jax as rd
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 500))
        >>> y = x + 2 * (x >= 0) + 0.1 * noise
        >>> round(float(rd.core.estimate(y, x, h=1.0, b=1.5).estimate[0]), 1)
        2.0
    """
    data, spec = _read_arguments(locals())
    knobs = make_knobs(data, cutoff, treated, h, h if b is None else b, None)
    return _estimate(data, knobs, spec)


@_entry_point
def select_bandwidth(
    y: ArrayLike,
    x: ArrayLike,
    cutoff: ArrayLike = 0.0,
    *,
    bwselect: Selector = "mserd",
    window: Pair | None = None,
    weights: ArrayLike | None = None,
    treatment: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    num_clusters: int | None = None,
    treated: Treated = "above",
    p: int = 1,
    q: int | None = None,
    kernel: Kernel = "triangular",
    vce: Vce | None = None,
    neighbors: int = 3,
    masspoints: Masspoints = "adjust",
) -> Bandwidths:
    """Select h and b, each as (left, right). Traceable and differentiable, like `estimate`.

    `window` is δ or (low, high) from the cutoff, and matters only to `bwselect="both"`.

    Example:
        >>> import jax, rdted_jax as rd
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 500))
        >>> h, b, status = rd.core.select_bandwidth(x + (x >= 0) + noise, x)
        >>> int(status), bool(h[0] < b[0])
        (0, True)
    """
    data, spec = _read_arguments(locals())
    knobs = make_knobs(data, cutoff, treated, jnp.nan, jnp.nan, window)
    return _select(data, knobs, check_selector(bwselect), replace(spec, dof=False))


@_entry_point
def honest(
    y: ArrayLike,
    x: ArrayLike,
    h: Pair | None = None,
    bound: ArrayLike | None = None,
    cutoff: ArrayLike = 0.0,
    *,
    weights: ArrayLike | None = None,
    treatment: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    num_clusters: int | None = None,
    treated: Treated = "above",
    p: int = 2,
    kernel: Kernel = "triangular",
    vce: Vce = "hc2",
    neighbors: int = 3,
    small_sample: bool = True,
    alpha: ArrayLike = 0.05,
) -> HonestEstimate:
    """Estimate the effect and the TED with their worst bias, if |derivative p + 1| ≤ `bound`.

    Traceable and differentiable, like `estimate`. Options are those of `rdted_jax.honest`, and so
    are the rules that choose `h` or `bound` where it is None.

    Example:
        >>> import jax, rdted_jax as rd
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 500))
        >>> fit = rd.core.honest(x + 2 * (x >= 0) + 0.1 * noise, x, h=1.0, bound=1.0)
        >>> bool(fit.lower[0] < 2 < fit.upper[0])
        True
    """
    check_honest_order(p)
    data, spec = _read_arguments(locals())
    knobs = make_knobs(data, cutoff, treated, jnp.nan if h is None else h, jnp.nan, None)
    if jnp.shape(alpha) or (bound is not None and jnp.shape(bound)):
        raise InputError("bound and alpha must each be one number. Use jax.vmap for several.")
    level, limit = jax.tree.map(lambda value: jnp.asarray(value, data.x.dtype), (alpha, bound))
    own = HonestKnobs(knobs.cutoff, knobs.direction, level, None if h is None else knobs.h, limit)
    return _honest(data, own, replace(spec, inverted=True))


@partial(jax.jit, static_argnames="spec")
def _honest(data: Data, knobs: HonestKnobs, spec: Spec) -> HonestEstimate:
    fit = run_honest(lay_out(data, knobs.cutoff, knobs.direction), knobs, spec)
    return sets.with_sets(fit, knobs.alpha)


@partial(jax.jit, static_argnames="spec")
def _estimate(data: Data, knobs: Knobs, spec: Spec) -> Estimate:
    return run_fit(lay_out(data, knobs.cutoff, knobs.direction), knobs, None, spec)


@partial(jax.jit, static_argnames=("bwselect", "spec"))
def _select(data: Data, knobs: Knobs, bwselect: str, spec: Spec) -> Bandwidths:
    data = lay_out(data, knobs.cutoff, knobs.direction)
    _, selection = prepare_selection(data, knobs, Aim((bwselect,)), spec)
    return selection.bandwidths(bwselect, knobs.window)


def _read_arguments(arguments: dict[str, Any]) -> tuple[Data, Spec]:
    """Check the columns and the static options among an entry point's arguments."""
    columns = tuple(arguments.get(name) for name in Data._fields)
    options = {f.name: arguments[f.name] for f in fields(Spec) if f.name in arguments}
    return checked(columns, arguments["num_clusters"], **options)


def checked(columns: tuple, num_clusters: int | None, **options: Any) -> tuple[Data, Spec]:
    """Check the shapes of `Data`'s columns and the options; values are left to the status."""
    data = Data._make(None if column is None else jnp.asarray(column) for column in columns)
    for name, column in data._asdict().items():
        ranks = (1, 2) if name == "covariates" else (1,)
        if column is not None and (column.ndim not in ranks or column.shape[:1] != data.x.shape):
            raise InputError(
                f"{name} has shape {column.shape} and x has shape {data.x.shape}: each needs one "
                "value per row. Use jax.vmap for several datasets."
            )
    numbers = data._replace(cluster=None)
    dtype = jnp.promote_types(jnp.result_type(float, *jax.tree.leaves(numbers)), jnp.float32)
    cluster, bound = data.cluster, 0
    if cluster is not None:
        if not jnp.issubdtype(cluster.dtype, jnp.integer):
            raise InputError(f"cluster must hold integer ids, not {cluster.dtype}.")
        bound = whole_number(
            "num_clusters", len(cluster) if num_clusters is None else num_clusters, 1
        )
        if num_clusters is None:
            cluster = jnp.unique(cluster, return_inverse=True, size=bound)[1]
    data = jax.tree.map(lambda column: column.astype(dtype), numbers)._replace(cluster=cluster)
    return data, make_spec(fuzzy=data.treatment is not None, clusters=bound, **options)


def make_knobs(
    data: Data, cutoff: ArrayLike, treated: str, h: Pair, b: Pair, window: Pair | None
) -> Knobs:
    """Bring the traced settings to the data's dtype and to their full shapes."""
    dtype = data.x.dtype

    def pair(name: str, value: Pair, signs: tuple[int, int]) -> Array:
        array = jnp.asarray(value, dtype)
        if array.shape not in ((), (2,)):
            raise InputError(f"{name} must be a number or a pair, not of shape {array.shape}.")
        return array if array.ndim else array * jnp.array(signs, dtype)

    if jnp.ndim(cutoff):
        raise InputError(f"cutoff must be one number, not of shape {jnp.shape(cutoff)}.")
    return Knobs(
        jnp.asarray(cutoff, dtype),
        jnp.asarray(direction_of(treated), dtype),
        pair("h", h, (1, 1)),
        pair("b", b, (1, 1)),
        pair("window", jnp.nan if window is None else window, (-1, 1)),
    )

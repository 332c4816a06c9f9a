"""Snapshots of users' functions, so that a compiled program never runs a stale version.

A function may read a closure, a global, an attribute or an array that has since changed. So it is
traced on every call, and a compiled program is reused only if that trace does the same arithmetic.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, ClassVar, TypeAlias

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, subjaxprs
from jax.tree_util import Partial

from rdted_jax.engine.program import Program, package_settings
from rdted_jax.errors import refuse_traced


@dataclass(frozen=True)
class _Code:
    key: Hashable
    result: Any  # the structure of what is returned
    jaxpr: Any = field(compare=False)


@jax.tree_util.register_dataclass
@dataclass
class Snapshot:
    """A traced function as an argument for a `Program`. Other `values` need no new compile.

    Call it at the shapes it was traced for, and do not differentiate it: custom derivative rules
    are no part of its identity.
    """

    code: _Code = field(metadata={"static": True})
    values: tuple[list[Any], list[Any]]  # the arrays that it read, and a `Partial`'s arguments

    def __call__(self, *arguments: Any) -> Any:
        """Compute what the function did when it was traced."""
        read, bound = self.values
        flat = jax.core.eval_jaxpr(self.code.jaxpr, read, *bound, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.code.result, flat)

    @property
    def calls_back(self) -> bool:
        """Whether it runs Python code on the host, as `jax.pure_callback` does."""
        return _calls_back(self.code.jaxpr)


@jax.tree_util.register_dataclass
@dataclass
class PackageFunction:
    """A function of this package that stands in for a `Snapshot`.

    It reads no outside values, so its name identifies it and its programs can be stored.
    """

    function: Callable[..., Any] = field(metadata={"static": True})
    static: tuple = field(metadata={"static": True})  # its first arguments
    values: tuple  # and its next one

    calls_back: ClassVar[bool] = False

    def __call__(self, *arguments: Any) -> Any:
        """Call the function. All programs that use it share one trace."""
        return _jitted(self.function, len(self.static))(*self.static, self.values, *arguments)


Code: TypeAlias = Snapshot | PackageFunction


@cache
def _jitted(function: Callable[..., Any], static: int) -> Any:
    return jax.jit(function, static_argnums=range(static), inline=True)


def snapshot(function: Callable[..., Any], *arguments: Any) -> tuple[Snapshot, Any]:
    """Trace `function` now, at the shapes of `arguments`. Also return the shapes of its result."""
    bound, structure = jax.tree.flatten(as_pytree(function))

    def call(bound: list[Any], *arguments: Any) -> Any:
        return jax.tree.unflatten(structure, bound)(*arguments)

    # JAX keeps the traces of jitted helpers and loop bodies, but not across axis names.
    trace = jax.make_jaxpr(call, axis_env=[(object(), 1)], return_shape=True)
    with package_settings():
        closed, shapes = trace(bound, *arguments)
        values = jax.tree.map(_copy, (list(closed.consts), bound))
    refuse_traced("A value that your function reads", values)
    code = _Code(_shared(_describe(closed.jaxpr)), jax.tree.structure(shapes), closed.jaxpr)
    return Snapshot(code, values), shapes


def run_afresh(function: Callable[..., Any], *arguments: Any) -> Any:
    """Trace a function that calls a user's function, and run it compiled."""
    return RUN(snapshot(function, *arguments)[0], *arguments)


def as_pytree(function: Callable[..., Any]) -> Partial:
    """Make a function a pytree, so that those which differ only in numbers share a program."""
    return function if isinstance(function, Partial) else Partial(function)


def _run(function: Snapshot, *arguments: Any) -> Any:
    return function(*arguments)


RUN = Program(_run)


def _calls_back(jaxpr: Jaxpr) -> bool:
    directly = any("callback" in equation.primitive.name for equation in jaxpr.eqns)
    return directly or any(map(_calls_back, subjaxprs(jaxpr)))


def _copy(value: Any) -> Any:
    return np.array(value) if isinstance(value, np.ndarray) else value


@lru_cache(maxsize=64)
def _shared(description: Hashable) -> Hashable:
    """Return one object for all equal descriptions, so that comparing them is instant."""
    return description


def _describe(jaxpr: Jaxpr) -> Hashable:
    """Return a value that is equal only for traces that compute the same."""
    numbers: dict[Any, int] = {}

    def name(atom: Any) -> Hashable:
        if isinstance(atom, Literal):
            return atom.aval, _contents(atom.val)
        return atom.aval, numbers.setdefault(atom, len(numbers))

    def step(equation: Any) -> Hashable:
        settings = equation.params
        if equation.primitive.name in ("custom_jvp_call", "custom_vjp_call"):
            settings = {"call_jaxpr": settings["call_jaxpr"]}
        atoms = tuple(map(name, (*equation.invars, *equation.outvars)))
        return equation.primitive, atoms, _setting(tuple(settings.items()))

    inputs = tuple(map(name, (*jaxpr.constvars, *jaxpr.invars)))
    return inputs, tuple(map(step, jaxpr.eqns)), tuple(map(name, jaxpr.outvars))


def _setting(value: Any) -> Hashable:
    if isinstance(value, ClosedJaxpr):
        return _describe(value.jaxpr), tuple(map(_contents, value.consts))
    if isinstance(value, Jaxpr):
        return _describe(value)
    if isinstance(value, tuple | list):
        return tuple(map(_setting, value))
    try:
        hash(value)
    except TypeError:
        return object()  # equal to nothing, so it compiles again
    return value


def _contents(array: Any) -> Hashable:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return np.asarray(array).tobytes()

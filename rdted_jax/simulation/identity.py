"""How a saved study knows that its settings, its draws and the user's code have not changed.

The digest of the code follows the functions that it names, as far as they are the user's own. Of
the values that the code reads it takes only the immutable ones, since a list may just count calls.
"""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

PYTHON = sys.implementation.cache_tag  # digests of different versions do not compare
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
OTHER_DRAWS = "the DGP's draws or true effect differ, or what an Estimator makes of them"


def changed_settings(old: Mapping[str, Any], new: Mapping[str, Any], *ignored: str) -> str:
    """Say in which settings two studies or cells differ, apart from those that are `ignored`."""
    return "; ".join(
        f"{name} was {old.get(name)!r}, now {new.get(name)!r}"
        for name in {**new, **old}
        if name not in ignored and old.get(name) != new.get(name)
    )


def changed_code(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Say how the identities of two cells differ, or return an empty string if they agree."""
    if not same_numbers(old["fingerprint"], new["fingerprint"]):
        return OTHER_DRAWS
    if old["python"] == new["python"]:
        for part, owner in (("design", "the DGP"), ("estimator", "the Estimator")):
            if old.get(part) != new.get(part):
                return f"the code of {owner}, or a constant that it reads, has been changed"
    return ""


def same_numbers(old: Any, new: Any) -> bool:
    """Say whether two fingerprints agree, but for rounding."""
    old, new = (np.ravel(np.array(numbers, float)) for numbers in (old, new))
    return old.size == new.size and np.allclose(old, new, rtol=1e-9, atol=1e-12, equal_nan=True)


def digest(*functions: Any) -> str:
    """Return a text that changes with the code, but not with its comments or its place."""
    words = "\n".join(_words(functions, set()))
    return hashlib.sha256(words.encode(errors="replace")).hexdigest()[:32]


def _words(value: Any, seen: set[int]) -> Iterator[str]:
    if value is None or isinstance(value, Number | str | bytes):
        yield repr(value)
    elif isinstance(value, tuple):
        for item in value:
            yield from _words(item, seen)
    elif isinstance(value, frozenset):
        yield from sorted(word for item in value for word in _words(item, seen))
    elif isinstance(value, CodeType):
        # The instructions, and not the constants, among which is the docstring.
        for instruction in dis.get_instructions(value):
            yield instruction.opname
            yield from _words(instruction.argval, seen)
    elif callable(value) and id(value) not in seen:
        seen.add(id(value))
        yield from _words(_parts(value), seen)


def _parts(function: Any) -> tuple:
    """Return what a callable's behaviour depends on, as far as it is the user's code."""
    if isinstance(function, partial):
        inner = getattr(function.func, "fun", function.func)  # JAX's `Partial` has a shim there
        return inner, function.args, tuple(sorted(function.keywords.items()))
    if isinstance(function, MethodType):
        return function.__func__, type(function.__self__)
    if isinstance(function, FunctionType) and _is_users(function):
        defaults = function.__defaults__, tuple(sorted((function.__kwdefaults__ or {}).items()))
        return function.__code__, *defaults, *_read_by(function)
    if hasattr(function, "__wrapped__"):
        return (function.__wrapped__,)
    if isinstance(function, type) and _is_users(function):
        return tuple(member for _, member in sorted(vars(function).items()) if callable(member))
    return () if isinstance(function, type | FunctionType) else (type(function),)


def _read_by(function: FunctionType) -> Iterator[Any]:
    """Give the globals and the closure's values that a function reads and does not assign."""
    instructions = list(_instructions(function.__code__))
    names = dict.fromkeys(
        instruction.argval for instruction in instructions if isinstance(instruction.argval, str)
    )
    stored = {
        instruction.argval
        for instruction in instructions
        if instruction.opname in ("STORE_GLOBAL", "STORE_DEREF")
    }
    values = {
        instruction.argval: function.__globals__.get(instruction.argval)
        for instruction in instructions
        if instruction.opname == "LOAD_GLOBAL"
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if " empty>" not in repr(cell):
            values[name] = cell.cell_contents
    for name, value in values.items():
        if isinstance(value, ModuleType) and _is_users(value):
            yield tuple(vars(value).get(attribute) for attribute in names)
        elif name not in stored:
            yield value


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        yield instruction
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)


def _is_users(item: Any) -> bool:
    name = item.__name__ if isinstance(item, ModuleType) else item.__module__ or ""
    if name.partition(".")[0] in ("rdted_jax", *sys.stdlib_module_names):
        return False
    path = getattr(sys.modules.get(name), "__file__", None) or ""
    return name == "__main__" or not (path.startswith(_INSTALLED) or "-packages" in path)

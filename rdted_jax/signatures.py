"""The one check of every public argument's type, read from the signature's own annotations.

It asks only whether a value is of a kind that could work. Its range is checked where it is used.
"""

import datetime
import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache, wraps
from numbers import Number
from typing import Any, NamedTuple, cast

from rdted_jax.docstrings import Documented, described_by, is_for_users
from rdted_jax.errors import InputError, refuse_traced

_NO_LISTS = str, bytes, set, frozenset, Mapping


class Kind(NamedTuple):
    """Values that an annotation stands for."""

    words: str
    holds: Callable[[Any], bool]


def _letter(value: Any) -> str:
    """NumPy's letter for the type of a single value; "" for anything else."""
    single = getattr(value, "shape", None) == ()
    return getattr(getattr(value, "dtype", None), "kind", "") if single else ""


def _is_flag(value: Any) -> bool:
    known = isinstance(value, Number) or (type(value).__module__ == "numpy" and _letter(value))
    return bool(known) and value in (0, 1)


def _is_number(value: Any) -> bool:
    if isinstance(value, Number):
        return not isinstance(value, bool | complex)
    return _letter(value) in ("i", "u", "f", "V")  # V is bfloat16


def _is_list(value: Any) -> bool:
    if isinstance(value, _NO_LISTS) or _letter(value):
        return False
    return hasattr(value, "__array__") or isinstance(value, Iterable)


def _is_frame(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "columns")


def _named(name: str, words: str) -> Kind:
    """Instances of a class, which need not be imported to be recognised."""
    return Kind(words, lambda value: any(one.__name__ == name for one in type(value).__mro__))


def _of(words: str, *types: Any) -> Kind:
    return Kind(words, lambda value: isinstance(value, types))


_NUMBER, _LIST = Kind("a number", _is_number), Kind("a list", _is_list)
_TEXT, _FUNCTION = _of("text", str), Kind("a function", callable)
_FRAME = Kind("a pandas or polars frame", _is_frame)
_SET = _of("", set, frozenset)  # it is taken as a sorted list
_NAMES = Kind("", lambda value: _SET.holds(value) and all(map(_TEXT.holds, value)))
_DATE = Kind("a date", lambda v: isinstance(v, datetime.date) or _letter(v) == "M")
_PATH = _of("a file's name", str, os.PathLike)
_COLUMN = _of("a column's name", str), Kind("an array", _is_list)
_KINDS: dict[str, tuple[Kind, ...]] = {
    word: kinds
    for words, kinds in {
        "Any Unpack": (Kind("", lambda _: True),),
        "None": (_of("", type(None)),),
        "bool": (Kind("True or False", _is_flag),),
        "int": (Kind("a whole number", _is_number),),
        "float": (_NUMBER,),
        "str Literal AtCutoff Backend BinSelector Format Kernel Linearization Masspoints "
        "MethodName Selector Treated Vce": (_TEXT,),
        "Array ArrayLike Bandwidth Grid Number Pair Window": (_NUMBER, _LIST),
        "tuple Model": (_LIST,),
        "Sequence Iterable": (_LIST, _SET),
        "Metrics Names": (_TEXT, _LIST, _SET),
        "Mapping": (_of("a dict", Mapping),),
        "Frame": (_FRAME,),
        "Column": _COLUMN,
        "Columns": (*_COLUMN, _FRAME, _NAMES),
        "Cutoff": (_NUMBER, _DATE, _named("Period", ""), _of("", str)),
        "FilePath PathLike": (_PATH,),
        "Source": (_PATH, Kind("an open file", lambda value: hasattr(value, "read"))),
        "Design": (_TEXT, _named("DGP", "a DGP"), _FUNCTION),
        "AnyMethod": (_TEXT, _named("Method", "a Method")),
        "Callable Loss": (_FUNCTION,),
        "Fit BaseFit": (_named("BaseFit", "a result of fit"),),
        "Comparable": tuple(
            _named(name, f"a {name.lower()}") for name in ("Fit", "Kink", "Contrast")
        ),
        "Axes": (_named("Axes", "Matplotlib axes"),),
    }.items()
    for word in words.split()
}


@cache
def kinds_of(annotation: str) -> tuple[Kind, ...]:
    """Return what an annotation allows. One value may stand for a list of one."""
    found: list[Kind] = []
    word, inside = "", [True]  # for each open bracket, whether its words count
    for token in re.findall(r"'[^']*'|[\w.]+|[][]", annotation):
        if token == "[":
            inside.append(inside[-1] and word in ("Sequence", "Iterable"))
        elif token == "]":
            inside.pop()
        elif inside[-1] and (len(inside) == 1 or token != "Any"):
            word = token.rpartition(".")[2]
            found += _KINDS.get(word) or (_named(word, f"a {word}"),)
    return tuple(dict.fromkeys(found))


def checked(function: Documented) -> Documented:
    """Refuse, by name, any argument whose type its annotation rules out."""

    @cache
    def annotations() -> tuple[list[str], dict[str, tuple[Kind, ...]]]:
        listed = inspect.signature(function).parameters.values()
        known = {one.name: kinds_of(one.annotation) for one in listed if one.name != "self"}
        return [one.name for one in listed if one.kind <= one.POSITIONAL_OR_KEYWORD], known

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        positional, known = annotations()
        given = (_accepted(*pair, known) for pair in zip(positional, arguments, strict=False))
        keywords = {name: _accepted(name, value, known) for name, value in keywords.items()}
        return function(*given, *arguments[len(positional) :], **keywords)

    return cast(Documented, call)


def _accepted(name: str, value: Any, known: Mapping[str, tuple[Kind, ...]]) -> Any:
    if name not in known:
        return value
    for kind in known[name]:
        if kind.holds(value):
            return _in_order(value) if kind is _SET or kind is _NAMES else value
    refuse_traced(name, value)
    *first, last = dict.fromkeys(kind.words for kind in known[name] if kind.words)
    expected = f"{', '.join(first)} or {last}" if first else last
    shown = " ".join(repr(value).split())
    shown = shown if len(shown) <= 60 else f"a {type(value).__name__}"
    raise InputError(f"{name} must be {expected}, not {shown}.")


def _in_order(values: Iterable[Any]) -> list[Any]:
    return sorted(values, key=lambda v: (0, v, "") if _is_number(v) else (1, 0, str(v)))


def public(item: Documented) -> Documented:
    """Complete the docstring of a function, or of a class and its methods, and check arguments."""
    return public_with()(item)


def public_with(*tables: Mapping[str, str]) -> Callable[[Documented], Documented]:
    """Do the same with further `tables` of words for the docstring."""

    def decorate(item: Documented) -> Documented:
        item = described_by(*tables)(item)
        if not inspect.isclass(item):
            return checked(item)
        for name, member in vars(item).items():
            if (
                inspect.isfunction(member)
                and is_for_users(item, name)
                and not hasattr(member, "__wrapped__")
            ):
                setattr(item, name, checked(member))
        return item

    return decorate


def constructed(kind: Documented) -> Documented:
    """Check the arguments with which users make an instance of a class."""
    kind.__init__ = checked(kind.__init__)  # type: ignore[method-assign]
    return kind

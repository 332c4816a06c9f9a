"""Completing docstrings from the glossary, so that `help` has every argument and attribute."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, TypeVar

from rdted_jax import glossary

Documented = TypeVar("Documented", bound=Callable[..., Any])

_ENTRY = re.compile(r"^ {4}\**(\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)
_LATER = re.compile(r"^(Returns|Raises|Example):|\Z", re.MULTILINE)


@cache
def internal_names(kind: Any) -> frozenset[str]:
    """Return the members that a class and its bases list in `_INTERNAL`, as not for users."""
    return frozenset(name for base in kind.__mro__ for name in vars(base).get("_INTERNAL", ()))


def is_for_users(kind: Any, name: str) -> bool:
    """Say whether a member of a class is part of the public interface."""
    return not name.startswith("_") and name not in internal_names(kind)


def described(item: Documented) -> Documented:
    """Add the entries that a function's docstring lacks, or a class's and its methods'."""
    return described_by()(item)


def described_by(*tables: Mapping[str, str]) -> Callable[[Documented], Documented]:
    """Do the same with further `tables`, of which the last counts most."""
    own = {name: text for table in tables for name, text in table.items()}

    def decorate(item: Documented) -> Documented:
        if not inspect.isclass(item):
            _complete(item, "Args", _arguments(item), glossary.OPTIONS | own)
            return item
        fields, known = list[str](), dict(glossary.ATTRIBUTES)
        for base in reversed(item.__mro__):
            fields += [name for name in inspect.get_annotations(base) if is_for_users(item, name)]
            known |= entries(base.__doc__, "Attributes")
        _complete(item, "Attributes", fields, known | own)
        for name, member in vars(item).items():
            if inspect.isfunction(member) and is_for_users(item, name):
                _complete(member, "Args", _arguments(member), glossary.OF_METHODS)
        return item

    return decorate


def entries(doc: str | None, title: str) -> dict[str, str]:
    """Return what one section of a docstring says of each name."""
    section = _section(inspect.cleandoc(doc or ""), title)
    return dict(_ENTRY.findall(section[0])) if section else {}


def _section(doc: str, title: str) -> re.Match[str] | None:
    return re.search(rf"^{title}:\n( {{4}}.*\n?)+\n?", doc, re.MULTILINE)


def _arguments(function: Callable[..., Any]) -> list[str]:
    listed = inspect.signature(function).parameters.values()
    return ["**" * (one.kind == one.VAR_KEYWORD) + one.name for one in listed]


def _complete(item: Any, title: str, names: Iterable[str], known: Mapping[str, str]) -> None:
    if not item.__doc__:  # as under python -OO
        return
    doc, texts = inspect.cleandoc(item.__doc__), {**known, **entries(item.__doc__, title)}
    lines = [f"    {name}: {texts[key]}" for name in names if (key := name.lstrip("*")) in texts]
    if lines:
        place = _section(doc, title) or _LATER.search(doc)
        assert place is not None
        after = doc[place.end() if place[0].startswith(title) else place.start() :]
        block = "\n".join([f"{title}:", *dict.fromkeys(lines)])
        item.__doc__ = f"{doc[: place.start()].rstrip()}\n\n{block}\n\n{after}".rstrip()

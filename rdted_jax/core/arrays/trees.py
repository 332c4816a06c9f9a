"""Mapping over nested containers of arrays, like JAX's pytrees, without importing JAX."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Static:
    """A hashable value that can sit in a container of arrays and is never traced."""

    value: Any


def tree_map(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """Apply `function` to the matching leaves of tuples, named tuples, lists and dicts."""
    if tree is None or isinstance(tree, Static):
        return tree
    if isinstance(tree, dict):
        return {key: tree_map(function, tree[key], *(o[key] for o in others)) for key in tree}
    if isinstance(tree, (tuple, list)):
        nodes = zip(tree, *others, strict=True)
        parts = [None if node[0] is None else tree_map(function, *node) for node in nodes]
        return getattr(tree, "_make", type(tree))(parts)
    return function(tree, *others)


def tree_leaves(tree: Any) -> list[Any]:
    """Return the leaves of `tree`, in order."""
    leaves: list[Any] = []
    tree_map(leaves.append, tree)
    return leaves

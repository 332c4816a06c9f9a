"""A cache of the latest costly results on long arrays, so that diagnostics can reuse a fit's."""

import weakref
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from rdted_jax.core.arrays.trees import tree_leaves

_LONG = 1 << 16
_LATEST: dict[str, tuple[Hashable, Any, list]] = {}


def remembered(name: str, key: tuple, compute: Callable[[], Any]) -> Any:
    """Return `compute()`, or the last result under `name`. `key` leads with an array of the rows.

    It must determine the result. Its long arrays count by identity, since the core never changes
    one. A result is dropped with any of them, so it must not hold them all.
    """
    if key[0].size < _LONG:
        return compute()
    leaves = tree_leaves(key)
    long = [leaf for leaf in leaves if np.size(leaf) >= _LONG]
    fingerprint = [
        id(leaf) if np.size(leaf) >= _LONG else np.asarray(leaf).tobytes() for leaf in leaves
    ]
    if (cached := _LATEST.get(name)) and cached[0] == tuple(fingerprint):
        return cached[1]
    del cached
    _LATEST.pop(name, None)  # which frees its memory first
    value = compute()
    watched = [weakref.ref(leaf, lambda _: _LATEST.pop(name, None)) for leaf in long]
    _LATEST[name] = tuple(fingerprint), value, watched
    return value

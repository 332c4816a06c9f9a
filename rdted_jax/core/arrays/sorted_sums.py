"""Sums within groups on an accelerator, computed from sorted rows without a scatter.

A GPU's scatter adds in whatever order its threads come, so its sums differ from run to run, and it
is slow where many rows share a slot. Here each group reads its own rows instead.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_BLOCK_BITS = 3
_BLOCK = 1 << _BLOCK_BITS
IN_BOUNDS: dict = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class GroupOrder(NamedTuple):
    """Where each group's rows lie once they are sorted by group."""

    order: Array | None  # the permutation that sorts them; None if they come sorted
    group: Array  # of each sorted row
    ends: Array  # the position after each group's last row

    @property
    def starts(self) -> Array:
        """The position of each group's first row."""
        return jnp.pad(self.ends[:-1], (1, 0))


def sort_groups(group: Array, count: int, ascending: bool) -> GroupOrder:
    """Sort rows by their codes, which are below `count`, unless they are `ascending` already."""
    group = jnp.asarray(group, jnp.int32)
    order = None
    if not ascending:
        position = lax.iota(np.int32, len(group))
        bits = (len(group) - 1).bit_length()
        if count << bits < 2**31:  # one key that carries the position sorts faster than a pair
            keys = lax.sort(group << bits | position, is_stable=False)
            group = keys >> bits
            order = keys & (1 << bits) - 1
        else:
            group, order = lax.sort((group, position), num_keys=1)
    # A binary search for all groups at once. It is unrolled, so that it can be one kernel.
    codes = lax.iota(np.int32, count)
    ends = jnp.zeros(count, jnp.int32)
    for bit in reversed(range(len(group).bit_length())):
        trial = jnp.minimum(ends + (1 << bit), len(group))
        ends = jnp.where(group.at[trial - 1].get(**IN_BOUNDS) <= codes, trial, ends)
    return GroupOrder(order, group, ends)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def sum_groups(rows: Array, group: Array, count: int, sorting: GroupOrder) -> Array:
    """Sum the first axis of `rows` within each group, in an order that is the same on every run.

    A group adds up its own entries of the block in which it ends. Each whole block hands the sum
    for its last group on to the next level, which has an eighth of the entries and does the same.
    """
    entries = rows.T
    group = sorting.group
    starts = sorting.starts
    ends = sorting.ends
    if sorting.order is not None:
        entries = entries.at[..., sorting.order].get(**IN_BOUNDS)
    total = jnp.zeros((*entries.shape[:-1], count), rows.dtype)
    while len(group):
        for offset in range(min(_BLOCK - 1, len(group))):
            position = ends & -_BLOCK | offset
            entry = entries.at[..., jnp.minimum(position, len(group) - 1)].get(**IN_BOUNDS)
            total = total + jnp.where((starts <= position) & (position < ends), entry, 0)
        whole = len(group) // _BLOCK
        blocks = group[: whole * _BLOCK].reshape(whole, _BLOCK)
        entries = entries[..., : whole * _BLOCK].reshape(*entries.shape[:-1], whole, _BLOCK)
        entries = jnp.where(blocks == blocks[:, -1:], entries, 0).sum(-1)
        group = blocks[:, -1]
        starts, ends = starts >> _BLOCK_BITS, ends >> _BLOCK_BITS
    return total.T


@sum_groups.defjvp
def _sum_groups_jvp(count: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # In reverse mode this scatter becomes one gather, where each gather above would be a scatter.
    rows, group, sorting = primals
    slots = jnp.zeros((count, *rows.shape[1:]), rows.dtype)
    tangent = slots.at[group].add(tangents[0], **IN_BOUNDS)
    return sum_groups(rows, group, count, sorting), tangent

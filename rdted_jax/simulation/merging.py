"""The shards of a study, joined into the study that one run would have made."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from rdted_jax.argument_types import FilePath
from rdted_jax.errors import InputError
from rdted_jax.signatures import public
from rdted_jax.simulation.identity import changed_code, changed_settings
from rdted_jax.simulation.parameters import listed
from rdted_jax.simulation.study import Study, load_study
from rdted_jax.simulation.tally import Tally
from rdted_jax.typeset.json_text import plain


@public
def merge_studies(studies: Sequence[Study | FilePath]) -> Study:
    """Join the shards of one study, in any order. A gap, an overlap or other settings are refused.

    Args:
        studies: What `simulate(shard=...)` returned, or the files that they were saved to.

    Examples:
        >>> import rdted_jax as rd
        >>> parts = [rd.simulate("dgp2", replications=20, shard=(k, 2)) for k in (2, 1)]
        >>> rd.merge_studies(parts).settings["replications"]
        20
    """
    parts = [part if isinstance(part, Study) else load_study(part) for part in listed(studies)]
    if not parts:
        raise InputError("merge_studies needs at least one study.")
    parts.sort(key=lambda part: part.span.start)
    for other in parts[1:]:
        _check_alike(parts[0], other)
    _check_spans([part.span for part in parts], parts[0].settings["replications"])
    cells = [
        alike[0]._replace(tally=Tally.joined([cell.tally for cell in alike]))
        for alike in zip(*(part.cells for part in parts), strict=True)
    ]
    settings = {name: value for name, value in parts[0].settings.items() if name != "shard"}
    return Study(settings, cells, parts[0].single)


def _check_alike(first: Study, other: Study) -> None:
    pairs = [*zip(first.cells, other.cells, strict=False)]
    differences = [changed_settings(plain(first.settings), plain(other.settings), "shard", "cells")]
    differences += [changed_settings(plain(a.settings), plain(b.settings)) for a, b in pairs]
    differences += [
        changed_code(a.identity, b.identity) for a, b in pairs if a.identity and b.identity
    ]
    if len(first.cells) != len(other.cells):
        differences.append("they hold different cells")
    for difference in differences:
        if difference:
            raise InputError(f"These studies come from other settings: {difference}.")


def _check_spans(spans: list[range], total: int) -> None:
    for before, after in pairwise([range(0), *spans, range(total, total)]):
        low, high = sorted((before.stop, after.start))
        if before.stop < after.start:
            raise InputError(f"There is a gap: replications {low:,} to {high - 1:,} are missing.")
        if before.stop > after.start:
            raise InputError(f"The parts overlap: replication {low:,} is in more than one.")

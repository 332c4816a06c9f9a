"""One fit per group, where a group that fails spoils no other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Unpack

import pandas as pd

from rdted_jax.analysis.advice import announced, fit_quietly
from rdted_jax.analysis.equality import clusters_in_common, doubt_of_equality, test_equal
from rdted_jax.analysis.findings import gather_findings
from rdted_jax.api.fit import check_inputs
from rdted_jax.api.fitted import Fit
from rdted_jax.api.keywords import GroupOptions, spelled_out
from rdted_jax.api.views import view
from rdted_jax.display.captions import Captions, captioned
from rdted_jax.display.formats import Text
from rdted_jax.display.groups import groups_text
from rdted_jax.errors import EstimationError, RDError, attempt, warn
from rdted_jax.inputs.conversion import label_codes
from rdted_jax.inputs.groups import find_groups, split
from rdted_jax.inputs.one_dataset import Given, look_up
from rdted_jax.inputs.types import Column, Columns, Cutoff
from rdted_jax.options import choice
from rdted_jax.results.inference import WaldTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TERMS = {"both": slice(2), "effect": slice(1), "ted": slice(1, 2)}


@dataclass(frozen=True, eq=False, repr=False)
class GroupFits(Mapping[Any, Fit]):
    """A `Fit` for each group that could be fitted. A key is a value of `by`, or a tuple of them."""

    by: tuple[str, ...]
    failed: dict[Any, str]  # why each other group has no fit
    n_ungrouped: int
    _fits: dict[Any, Fit]
    _order: tuple[Any, ...]  # of all groups
    _shared_clusters: int

    def label(self, key: Any) -> str:
        """Return a group's name, as in "area = North"."""
        values = key if len(self.by) > 1 else (key,)
        return ", ".join(f"{name} = {value}" for name, value in zip(self.by, values, strict=True))

    def tidy(self) -> pd.DataFrame:
        """Return each fit's `tidy` under its `group`; a group that failed has only an `error`."""
        tables = [
            self[key].tidy().reset_index()
            if key in self
            else pd.DataFrame({"error": [self.failed[key]]})
            for key in self._order
        ]
        table = pd.concat(tables, keys=map(self.label, self._order), names=["group"])
        return table.fillna({"withheld": ""}).reset_index("group").reset_index(drop=True)

    def test_equal(self, term: Literal["both", "effect", "ted"] = "both") -> WaldTest:
        """Test that the effect and the TED, or one of them, is the same in all fitted groups.

        It raises `EstimationError` if clusters span groups, or if a first stage is weak. It
        warns if another concern withholds a group's tests.
        """
        test = self._test(choice("term", term, list(_TERMS)))
        if doubt := self._doubt():
            warn(doubt)
        return test

    def summary(self) -> str:
        """Return a row per group and the tests of equality, as text."""
        found = {self.label(key): gather_findings(fit) for key, fit in self.items()}
        failed = {self.label(key): reason for key, reason in self.failed.items()}
        tests = attempt(lambda: {term: self._test(term) for term in _TERMS})
        shown = tests if isinstance(tests, str) else self._doubt() or tests
        return Text(groups_text(found, failed, shown))

    def plot(self, ax: Axes | None = None, **captions: Unpack[Captions]) -> Axes:
        """Draw the groups' joint regions together, on `ax` if given.

        It takes a `title`, an `xlabel` and a `ylabel`.
        """
        from rdted_jax.display.figures.groups import plot_regions

        return captioned(
            plot_regions({self.label(key): fit.region() for key, fit in self.items()}, ax),
            **captions,
        )

    def _test(self, term: str) -> WaldTest:
        return test_equal(list(self.values()), _TERMS[term], self._shared_clusters)

    def _doubt(self) -> str:
        return doubt_of_equality({self.label(key): fit for key, fit in self.items()})

    def __getitem__(self, key: Any) -> Fit:
        return self._fits[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return str(self.summary())


@spelled_out(GroupOptions)
def fit_by(
    y: Column,
    x: Column,
    cutoff: Cutoff | Column = 0.0,
    *,
    by: Columns,
    **options: Unpack[GroupOptions],
) -> GroupFits:
    """Fit each group of rows on its own, with the options of `fit`.

    Give a column as both `cutoff` and `by` to see whether the effect carries from one cutoff to the
    next. A group that cannot be fitted gets a warning, and an entry in the result's `failed`.

    Example:
        >>> import numpy as np, rdted_jax as rd
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 4000))
        >>> area = np.arange(4000) % 2
        >>> rd.fit_by(x + 3 * area * (x >= 0) + noise, x, by=area).test_equal().pvalue < 0.001
        True
    """
    others: dict[str, Any] = dict(options)
    given = Given(
        y, x, cutoff, **{name: others.pop(name) for name in Given._fields if name in others}
    )
    grouping, fits, failed = find_groups(by, given), {}, {}
    for key, columns in split(given, grouping):
        try:
            fits[key] = view(Fit, fit_quietly(*check_inputs(**columns, **others)))
        except RDError as error:
            failed[key] = error
    if not fits:
        first = next(iter(failed.values()))
        kind = type(first) if len(set(map(str, failed.values()))) == 1 else EstimationError
        raise kind(f"No group could be fitted. For the first: {first}")
    shared = 0
    if given.cluster is not None:
        ids, _ = label_codes("cluster", look_up(given)[0]["cluster"].column)
        shared = clusters_in_common(list(fits.values()), [ids[grouping.rows[key]] for key in fits])
    reasons = {key: str(error) for key, error in failed.items()}
    result = GroupFits(
        grouping.names, reasons, grouping.n_ungrouped, fits, tuple(grouping.rows), shared
    )
    _announce(result)
    return result


def _announce(groups: GroupFits) -> None:
    if groups.n_ungrouped:
        warn(f"{groups.n_ungrouped} row(s) have no group and are left out.")
    for key, reason in groups.failed.items():
        warn(f"There is no fit for {groups.label(key)}. {reason}")
    for key, fit in groups.items():
        for concern in announced(fit):
            warn(f"For {groups.label(key)}: {concern.message}")

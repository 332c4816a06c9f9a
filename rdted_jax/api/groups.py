"""One fit per group, where a group that fails spoils no other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

from rdted_jax.analysis.effect.advice import fit_quietly
from rdted_jax.analysis.outputs.findings import gather_findings
from rdted_jax.api.family import Family, some_fitted
from rdted_jax.api.fit import check_inputs
from rdted_jax.api.fitted import Fit
from rdted_jax.api.keywords import GroupOptions, spelled_out
from rdted_jax.display.groups import groups_text
from rdted_jax.docstrings import described
from rdted_jax.errors import for_each, warn, warn_of
from rdted_jax.inputs.groups import find_groups, split
from rdted_jax.inputs.one_dataset import Given
from rdted_jax.inputs.types import Column, Columns, Cutoff
from rdted_jax.typeset.captions import Captions, captioned
from rdted_jax.typeset.formats import Text, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@described
@dataclass(frozen=True, eq=False, repr=False)
class GroupFits(Family[Fit]):
    """A `Family` with a fit for each group. A key is a value of `by`, or a tuple of them.

    Attributes:
        n_ungrouped: The rows that have no group.
    """

    n_ungrouped: int

    def summary(self) -> str:
        """Return a row per group and the tests of equality, as text."""
        found = {self.label(key): gather_findings(fit) for key, fit in self.items()}
        failed = {self.label(key): reason for key, reason in self.failed.items()}
        text = groups_text(found, failed, self._tests())
        return Text("\n".join([text, *(wrapped([one], 2) for one in self.warnings)]))

    def plot(self, ax: Axes | None = None, **captions: Unpack[Captions]) -> Axes:  # type: ignore[override]
        """Draw the groups' joint regions together, on `ax` if given."""
        from rdted_jax.display.figures.groups import plot_regions

        return captioned(
            plot_regions({self.label(key): fit.region() for key, fit in self.items()}, ax),
            **captions,
        )

    def _choices(self) -> dict[str, list[str]]:
        return {}  # a group is no option of a fit, so a table names it by its label

    def _shown(self, key: Any) -> dict[str, str]:
        return {name: str(value) for name, value in self._values(key).items()}

    def _keys(self, key: Any) -> dict[str, Any]:
        return {"group": self.label(key)}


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
    For the waves of a panel, give the unit as `cluster`: comparisons then pair them.

    Args:
        by: One or more columns whose values define the groups.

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
    grouping = find_groups(by, given)
    each = for_each(
        lambda own: fit_quietly(Fit, *check_inputs(**own, **others)), split(given, grouping)
    )
    found = dict(zip(grouping.rows, each, strict=True))
    fits, failed = some_fitted(found, "group")
    parts = grouping.names, failed, grouping.n_ungrouped
    groups = GroupFits(*parts, _fits=fits, _order=tuple(found), _independent=given.cluster is None)
    if groups.n_ungrouped:
        warn(f"{groups.n_ungrouped} row(s) have no group and are left out.")
    groups._announce()
    warn_of(groups.concerns)
    return groups

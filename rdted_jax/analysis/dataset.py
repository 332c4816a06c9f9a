"""One checked dataset: complete rows, measured from the cutoff, in the core's layout."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.analysis.arguments import Named, common_index, resolve, resolve_covariates
from rdted_jax.analysis.columns import cluster_codes, numbers, row_name
from rdted_jax.analysis.design import design_matrix, read_covariate
from rdted_jax.analysis.running import Cutoff, from_cutoff, is_single
from rdted_jax.analysis.settings import Settings
from rdted_jax.core.sample import Data
from rdted_jax.engine.backend import choose_runner, fit_cost
from rdted_jax.engine.host_sort import bucket, lay_out
from rdted_jax.engine.runner import Runner
from rdted_jax.errors import InputError
from rdted_jax.options import Spec

# Below this length the pass over ties costs too little to be worth a second compiled program.
_ALWAYS_GROUP = 1 << 14


@dataclass(frozen=True)
class Labels:
    """The names of the columns of a fit; None for one that was not given."""

    y: str = "y"
    x: str = "x"
    treatment: str | None = None
    cluster: str | None = None
    weights: str | None = None
    covariates: tuple[str, ...] = ()


@dataclass(frozen=True)
class Dataset:
    """The private copy of the data that a fit keeps. `data.x` is x - cutoff, NaN in padding."""

    data: Any  # a `Data` of NumPy arrays
    order: np.ndarray  # each slot's position among the complete rows
    rows: pd.Index  # the user's labels of the complete rows
    n_dropped: int
    clusters: int
    ties: bool
    single_precision: bool
    cutoff: Cutoff
    labels: Labels
    notes: list[str]
    backend: str = "auto"

    @property
    def n(self) -> int:
        """The number of complete rows."""
        return len(self.rows)

    def spec(self, settings: Settings, dof: bool = True) -> Spec:
        """Return the static options for this data."""
        ties = self.ties or len(self.order) <= _ALWAYS_GROUP
        bound = self.clusters and max(64, 1 << (self.clusters - 1).bit_length())  # few compiles
        return settings.spec(self.data.treatment is not None, bound, ties, dof)

    def runner(self, job: Hashable, spec: Spec, fits: float = 1.0) -> Runner:
        """Return the runner for a `job` on this data that is as much work as so many `fits`."""
        columns, length = 1 + spec.fuzzy + len(self.labels.covariates), len(self.order)
        kind = job, spec, length, columns, self.data.weights is None
        return choose_runner(self.backend, kind, fits * fit_cost(spec, length, columns))

    def in_row_order(self, values: np.ndarray) -> np.ndarray:
        """Return values that lead with the layout's slots in the order of `rows`."""
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored[: self.n]

    def weights(self) -> np.ndarray:
        """Return each slot's weight: 1 by default, and 0 in padding."""
        given = 1.0 if self.data.weights is None else self.data.weights
        return np.where(np.isnan(self.data.x), 0.0, given)

    @property
    def right(self) -> np.ndarray:
        """Which slots are on the right. A zero carries the sign of the treated side."""
        return ~np.signbit(self.data.x)


def read_dataset(
    y: Any, x: Any, cutoff: Any, data: Any, direction: float, covariates: Any, **optional: Any
) -> Dataset:
    """Check the data arguments of `fit`; `optional` holds treatment, weights and cluster."""
    given = {"y": y, "x": x} | {key: value for key, value in optional.items() if value is not None}
    named = {key: resolve(key, value, data) for key, value in given.items()}
    extra = resolve_covariates(covariates, data)
    index = common_index([*named.values(), *extra])
    total = len(named["x"].column)

    z, cutoff, notes = from_cutoff(named["x"].name, named["x"].column, cutoff, direction)
    columns: dict[str, Any] = {
        key: z if key == "x" else numbers(one.name, one.column)
        for key, one in named.items()
        if key != "cluster"
    }
    controls = [read_covariate(one.name, one.column) for one in extra]
    complete = np.ones(total, bool)
    for values in [*columns.values(), *controls]:
        complete &= ~pd.isna(values)
    clusters = 0
    if "cluster" in named:
        columns["cluster"], clusters = cluster_codes(named["cluster"].column)
        complete &= columns["cluster"] >= 0
    for one, values in zip(
        [*(named[key] for key in columns), *extra], [*columns.values(), *controls], strict=True
    ):
        if isinstance(values, np.ndarray):
            _refuse(one, np.isinf(values) & complete, "is infinite", "Remove it or mark it missing")
    if "weights" in named:
        negative = (columns["weights"] < 0) & complete
        _refuse(named["weights"], negative, "is negative", "Weights must be zero or more")

    rows = pd.RangeIndex(total) if index is None else index
    if not complete.all():
        rows = rows[complete]
        columns = {key: values[complete] for key, values in columns.items()}
        controls = [values[complete] for values in controls]
    _check_cutoff(columns["x"], total, named["x"].name, cutoff, direction)
    names: list[str] = []
    if extra:
        columns["covariates"], names = design_matrix(
            dict(zip(_unique(extra), controls, strict=True))
        )
    batch = Data(**{key: values[None] for key, values in columns.items()})
    sorted_data, order, ties = lay_out(batch, direction, bucket(len(rows)))
    return Dataset(
        data=Data._make(None if column is None else column[0] for column in sorted_data),
        order=order[0],
        rows=rows,
        n_dropped=total - len(rows),
        clusters=clusters,
        ties=ties,
        single_precision=is_single(named["x"].column),
        cutoff=cutoff,
        labels=Labels(**{key: one.name for key, one in named.items()}, covariates=tuple(names)),
        notes=notes,
    )


def _refuse(named: Named, bad: np.ndarray, problem: str, remedy: str) -> None:
    if bad.any():
        where = row_name(named.column, int(bad.argmax()))
        raise InputError(
            f"{named.name} {problem} in {bad.sum()} row(s), first in {where}. {remedy}."
        )


def _unique(covariates: list[Named]) -> list[str]:
    """Number repeated names, so that a covariate given twice is reported and not merged."""
    names = [one.name for one in covariates]
    return [f"{name} ({j + 1})" if name in names[:j] else name for j, name in enumerate(names)]


def _check_cutoff(z: np.ndarray, total: int, name: str, cutoff: Cutoff, direction: float) -> None:
    if not len(z):
        raise InputError(f"No complete rows: all {total} rows have a missing value, or none came.")
    low, high = z.min(), z.max()
    if not (low < 0 <= high if direction > 0 else low <= 0 < high):
        span = f"{low:g} to {high:g} days from it"
        if not isinstance(cutoff, str):
            span = f"{low + cutoff:.10g} to {high + cutoff:.10g}"
        raise InputError(
            f"The cutoff {cutoff} lies outside the data, or at its edge: {name} runs from {span}, "
            "so one side has no rows. Check the cutoff."
        )

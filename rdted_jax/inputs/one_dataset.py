"""The columns of one dataset, checked: complete rows, with x measured from the cutoff."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.core.sample.rows import Data
from rdted_jax.errors import Concern, InputError, warn_of
from rdted_jax.inputs.clusters import ROLES, cluster_columns, counted_codes, with_pairs
from rdted_jax.inputs.conversion import doubtful_labels, label_codes, numbers, row_name
from rdted_jax.inputs.covariates import Covariate, design_matrix, digits_as_text, read_covariate
from rdted_jax.inputs.cutoff import Rule, at_cutoff, from_cutoff, from_cutoffs, is_single
from rdted_jax.inputs.fixed_effects import Absorbed, absorb
from rdted_jax.inputs.labels import Labels
from rdted_jax.inputs.lookup import Named, common_index, is_column, resolve, resolve_covariates
from rdted_jax.inputs.sides import check_sides, refuse_emptied
from rdted_jax.inputs.types import CutoffLabel, Pair

NO_OUTCOME = object()  # in place of y, for a check of x alone


class Given(NamedTuple):
    """The data arguments of a fit, as the user passed them."""

    y: Any
    x: Any
    cutoff: Any = 0.0
    data: Any = None
    treatment: Any = None
    covariates: Any = None
    weights: Any = None
    cluster: Any = None
    fixed_effects: Any = None


class Part(NamedTuple):
    """Some of the given rows. The others count neither as used nor as dropped."""

    sample: str | None = None
    keep: np.ndarray | None = None  # the rows of that sample
    donut: float | None = None


WHOLE = Part()


class Source(NamedTuple):
    """Where the rows came from, so that further columns can be matched to them."""

    frame: Any  # the user's `data`, or None
    index: pd.Index | None  # type: ignore[assignment]
    complete: np.ndarray  # which of its rows are in use
    clusters: tuple = ()  # for each way that was given, the label of each code
    given: Given | None = None  # from which a fit can be made again


@dataclass(frozen=True)
class CheckedColumns:
    """The complete rows of a dataset. `data.x` is x - cutoff."""

    data: Any  # a `Data` of NumPy arrays
    rows: pd.Index  # the user's labels of the complete rows
    n_dropped: int
    clusters: tuple[int, ...]  # a bound on the codes of each way
    single_precision: bool
    cutoff: CutoffLabel
    labels: Labels
    notes: list[Concern]
    support: Pair  # the range of x among rows of positive weight
    source: Source
    n_at_cutoff: int
    absorbed: Absorbed
    incomplete: Any  # a `Data` with the x, weights and clusters of dropped rows that have an x

    @property
    def n(self) -> int:
        """The number of complete rows."""
        return len(self.rows)


def look_up(given: Given) -> tuple[dict[str, Named], list[Named], list[Named]]:
    """Return the single columns by role, the covariates and the factors of fixed effects."""
    roles = ["x"] if given.y is NO_OUTCOME else ["y", "x"]
    roles += [key for key in ("treatment", "weights") if getattr(given, key) is not None]
    roles += ["cutoff"] * is_column(given.cutoff, given.data)
    named = {key: resolve(key, getattr(given, key), given.data) for key in roles}
    named |= cluster_columns(given.cluster, given.data)
    factors = resolve_covariates(given.fixed_effects, given.data, "fixed effect")
    return named, resolve_covariates(given.covariates, given.data), factors


def check_columns(given: Given, rule: Rule, part: Part = WHOLE) -> CheckedColumns:
    """Check the data arguments of a fit."""
    named, extra, factors = look_up(given)
    index = common_index([*named.values(), *extra, *factors])
    x, total = named["x"], len(named["x"].column)
    if "cutoff" in named:
        z, cutoff, notes, unit = from_cutoffs(x, named["cutoff"], rule)
    else:
        z, cutoff, notes, unit = from_cutoff(x.name, x.column, given.cutoff, rule)
    columns: dict[str, Any] = {
        key: z if key == "x" else numbers(one.name, one.column)
        for key, one in named.items()
        if key not in (*ROLES, "cutoff")
    }
    controls = [read_covariate(one.name, one.column) for one in extra]
    for one, values in zip(extra, controls, strict=True):
        notes += digits_as_text(one.name, one.column, values)
    labelled = [*factors, *(named[role] for role in ROLES if role in named)]
    coded = [label_codes(one.name, one.column) for one in labelled]
    wanted = np.ones(total, bool) if part.keep is None else part.keep
    wanted = wanted & ~(np.abs(z) < part.donut) if part.donut else wanted
    complete, absent = wanted.copy(), dict[str, np.ndarray]()
    sources = [*(named[key] for key in columns), *extra]
    doubtful = [
        (one, values)
        for one, values in zip(sources, [*columns.values(), *controls], strict=True)
        if not (isinstance(values, np.ndarray) and np.isfinite(values).all())
    ]
    for one, values in doubtful:
        absent[one.name] = np.asarray(pd.isna(values))
    for one, (codes, labels) in zip(labelled, coded, strict=True):
        absent[one.name] = codes < 0
        notes += doubtful_labels(one.name, labels)
    for missing in absent.values():
        complete &= ~missing
    for one, values in doubtful:
        if isinstance(values, np.ndarray):
            _refuse(one, np.isinf(values) & complete, "is infinite", "Remove it or mark it missing")
        else:
            notes += doubtful_labels(one.name, values.categories)
    if "weights" in named:
        negative = (columns["weights"] < 0) & complete
        _refuse(named["weights"], negative, "is negative", "Weights must be zero or more")

    rows = pd.RangeIndex.from_range(range(total)) if index is None else index
    clusters: tuple[int, ...] = ()
    if ways := coded[len(factors) :]:
        counted = [(codes, len(labels)) for codes, labels in ways]
        columns["cluster"], clusters = with_pairs(counted, counted_codes)
    dropped = (wanted & ~complete).nonzero()[0]
    incomplete = _incomplete(columns, dropped, rule)
    if len(dropped):
        refuse_emptied(absent, z, wanted, complete, rule)
    if len(dropped) or part is not WHOLE:
        rows = rows[complete]
        columns = {key: values[complete] for key, values in columns.items()}
        controls = [values[complete] for values in controls]
    roles: dict[str, Any] = {key: one.name for key, one in named.items()}
    labels = Labels(**roles, unit=unit, sample=part.sample, donut=part.donut)
    support = check_sides(columns["x"], labels, cutoff, rule)
    if "weights" in named and len(weighed := columns["x"][columns["weights"] > 0]):
        support = float(weighed.min()), float(weighed.max())
    groups = {
        name: codes[complete]
        for name, (codes, _) in zip(unique_names(factors), coded, strict=False)
    }
    columns["group"], indicators, absorbed = absorb(groups, columns.get("cluster"))
    names: list[str] = []
    if extra or indicators:
        both = indicators | dict(zip(unique_names(extra), controls, strict=True))
        columns["covariates"], names = design_matrix(both, columns["x"])
    if names or groups:
        own = tuple(names[absorbed.indicators :])
        labels = replace(labels, covariates=own, fixed_effects=tuple(groups))
    frame = _snapshot(given.data)
    again = given._replace(data=frame) if part is WHOLE else None
    return CheckedColumns(
        data=Data(**{"y": None} | columns),
        rows=rows,
        n_dropped=len(dropped),
        clusters=clusters,
        single_precision=is_single(x.column),
        cutoff=cutoff,
        labels=labels,
        notes=notes,
        support=support,
        source=Source(frame, index, complete, tuple(way[1] for way in ways), again),
        n_at_cutoff=int(np.count_nonzero(at_cutoff(columns["x"]))),
        absorbed=absorbed,
        incomplete=incomplete,
    )


def further_columns(source: Source, columns: Any, data: Any) -> dict[str, np.ndarray]:
    """Return more columns for the rows in use, as numbers or indicators; NaN if missing."""
    matrix, names = design_matrix(further_values(source, columns, data))
    return dict(zip(names, matrix.T, strict=True))


def further_values(
    source: Source, columns: Any, data: Any, role: str = "covariate"
) -> dict[str, Covariate]:
    """Return the same as numbers or categories."""
    named = resolve_covariates(columns, source.frame if data is None else data, role)
    if not named:
        raise InputError("Give at least one column.")
    common_index([Named("the fit's data", source.complete, source.index), *named])
    values = []
    for one in named:
        read = read_covariate(one.name, one.column)
        warn_of(digits_as_text(one.name, one.column, read))
        values.append(read[source.complete])
    return dict(zip(unique_names(named), values, strict=True))


def _incomplete(columns: dict[str, Any], dropped: np.ndarray, rule: Rule) -> Data:
    """A row that lacks its weight gets the mean, and one that lacks its cluster is its own."""
    if not len(dropped):
        kept = {k: v[dropped] for k, v in columns.items() if k not in ("y", "treatment")}
        return Data(None, **kept)
    rows = dropped[np.isfinite(columns["x"][dropped])]
    weights = cluster = None
    if "weights" in columns:
        known = np.delete(columns["weights"], dropped)
        usual = known.mean() if len(known) else 1.0
        weights = np.nan_to_num(columns["weights"][rows], nan=usual, posinf=usual)
        rows, weights = rows[weights > 0], weights[weights > 0]
    if "cluster" in columns:
        cluster = columns["cluster"][rows]
        absent = cluster < 0
        cluster[absent] = columns["cluster"].max(initial=0) + 1 + np.arange(absent.sum())
    z = columns["x"][rows]
    z[z == 0] = np.copysign(0.0, rule.direction)
    return Data(None, z, weights=weights, cluster=cluster)


def _snapshot(data: Any) -> Any:
    """A view of a frame that keeps its rows and columns if the user goes on to change them."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    return dict(data) if isinstance(data, Mapping) else data


def _refuse(named: Named, bad: np.ndarray, problem: str, remedy: str) -> None:
    if bad.any():
        where = row_name(named.column, int(bad.argmax()))
        raise InputError(
            f"{named.name} {problem} in {bad.sum()} row(s), first in {where}. {remedy}."
        )


def unique_names(covariates: list[Named]) -> list[str]:
    """Number repeated names, so that a covariate given twice is reported and not merged."""
    names = [one.name for one in covariates]
    return [f"{name} ({j + 1})" if name in names[:j] else name for j, name in enumerate(names)]

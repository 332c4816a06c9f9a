"""The columns of one dataset, checked: complete rows, with x measured from the cutoff."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.core.arrays import namespace_of
from rdted_jax.core.sample.rows import Data
from rdted_jax.errors import Concern, InputError, warn_of
from rdted_jax.inputs.clusters import ROLES, cluster_columns, counted_codes, with_pairs
from rdted_jax.inputs.conversion import doubtful_labels, label_codes, numbers, row_name
from rdted_jax.inputs.covariates import Covariate, design_matrix, digits_as_text, read_covariate
from rdted_jax.inputs.cutoff import (
    Rule,
    at_cutoff,
    from_cutoff,
    from_cutoffs,
    is_single,
    rounded_to_cutoff,
)
from rdted_jax.inputs.fixed_effects import Absorbed, absorb
from rdted_jax.inputs.labels import Labels
from rdted_jax.inputs.lookup import Named, common_index, is_column, resolve, resolve_covariates
from rdted_jax.inputs.resident import HOST, Workplace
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
class Described:
    """What is known of a dataset's complete rows, beside their values."""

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


@dataclass(frozen=True)
class CheckedColumns(Described):
    """The complete rows of a dataset. `data.x` is x - cutoff."""

    data: Any  # a `Data` of the columns, as the `Workplace` of their checks holds them


def look_up(
    given: Given, place: Workplace = HOST
) -> tuple[dict[str, Named], list[Named], list[Named]]:
    """Return the single columns by role, the covariates and the factors of fixed effects."""
    roles = ["x"] if given.y is NO_OUTCOME else ["y", "x"]
    roles += [key for key in ("treatment", "weights") if getattr(given, key) is not None]
    roles += ["cutoff"] * is_column(given.cutoff, given.data)
    place = HOST if "cutoff" in roles else place  # only the host measures from many cutoffs
    named = {key: resolve(key, getattr(given, key), given.data, place) for key in roles}
    named |= cluster_columns(given.cluster, given.data)
    factors = resolve_covariates(given.fixed_effects, given.data, "fixed effect")
    return named, resolve_covariates(given.covariates, given.data), factors


def check_columns(
    given: Given, rule: Rule, part: Part = WHOLE, place: Workplace = HOST
) -> CheckedColumns:
    """Check the data arguments of a fit. Labels are always read on the host."""
    named, extra, factors = look_up(given, place)
    index = common_index([*named.values(), *extra, *factors])
    x, total = named["x"], len(named["x"].column)

    def on_host(values: Any) -> np.ndarray:
        return np.asarray(values)[:total]

    if "cutoff" in named:
        z, cutoff, unit, n_rounded = from_cutoffs(x, named["cutoff"], rule)
    else:
        z, cutoff, unit, n_rounded = from_cutoff(x.name, x.column, given.cutoff, rule, place)
    notes = rounded_to_cutoff(x.name, cutoff, n_rounded)
    columns: dict[str, Any] = {
        key: place.put(z if key == "x" else numbers(one.name, one.column))
        for key, one in named.items()
        if key not in (*ROLES, "cutoff")
    }
    xp = namespace_of(columns["x"])
    controls = [read_covariate(one.name, one.column) for one in extra]
    for one, values in zip(extra, controls, strict=True):
        notes += digits_as_text(one.name, one.column, values)
    labelled = [*factors, *(named[role] for role in ROLES if role in named)]
    coded = [label_codes(one.name, one.column) for one in labelled]
    wanted = np.ones(total, bool) if part.keep is None else part.keep.copy()
    wanted = wanted & ~(np.abs(on_host(z)) < part.donut) if part.donut else wanted
    absent: dict[str, np.ndarray] = {}
    infinite: list[tuple[Named, np.ndarray]] = []
    categorical = []
    sources = [*(named[key] for key in columns), *extra]
    for one, values in zip(sources, [*columns.values(), *controls], strict=True):
        if isinstance(values, pd.Categorical):
            absent[one.name] = np.asarray(pd.isna(values))
            categorical.append((one, values.categories))
        elif (library := namespace_of(values)).count_nonzero(library.isfinite(values)) < total:
            absent[one.name] = on_host(library.isnan(values))
            infinite.append((one, on_host(library.isinf(values))))
    for one, (codes, labels) in zip(labelled, coded, strict=True):
        absent[one.name] = codes < 0
        notes += doubtful_labels(one.name, labels)
    for one, labels in categorical:
        notes += doubtful_labels(one.name, labels)
    complete = wanted
    for missing in absent.values():
        complete = complete & ~missing
    for one, flags in infinite:
        _refuse(one, flags & complete, "is infinite", "Remove it or mark it missing")
    if "weights" in named and (negative := columns["weights"] < 0).any():
        remedy = "Weights must be zero or more"
        _refuse(named["weights"], on_host(negative) & complete, "is negative", remedy)

    rows = pd.RangeIndex.from_range(range(total)) if index is None else index
    clusters: tuple[int, ...] = ()
    if ways := coded[len(factors) :]:
        counted = [(codes, len(labels)) for codes, labels in ways]
        columns["cluster"], clusters = with_pairs(counted, counted_codes)
    dropped = np.flatnonzero(wanted & ~complete) if absent else np.zeros(0, int)
    described = {key: columns[key] for key in ("x", "weights", "cluster") if key in columns}
    if len(dropped):
        refuse_emptied(absent, on_host(z), wanted, complete, rule)
        incomplete = _incomplete({k: on_host(v) for k, v in described.items()}, dropped, rule)
    else:
        none = {k: np.zeros((0, *v.shape[1:]), v.dtype) for k, v in described.items()}
        incomplete = Data(None, **none)
    if len(dropped) or part is not WHOLE:
        rows = rows[complete]
        columns = {key: place.select(values, complete) for key, values in columns.items()}
        controls = [values[complete] for values in controls]
    roles: dict[str, Any] = {key: one.name for key, one in named.items()}
    labels = Labels(**roles, unit=unit, sample=part.sample, donut=part.donut)
    support = check_sides(place.extent(columns["x"]), labels, cutoff, rule)
    if "weights" in named:
        support = place.extent(columns["x"], columns["weights"] > 0) or support
    groups = {
        name: codes[complete]
        for name, (codes, _) in zip(unique_names(factors), coded, strict=False)
    }
    columns["group"], indicators, absorbed = absorb(groups, columns.get("cluster"))
    names: list[str] = []
    if extra or indicators:
        both = indicators | dict(zip(unique_names(extra), controls, strict=True))
        columns["covariates"], names = design_matrix(both, on_host(columns["x"])[: len(rows)])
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
        n_at_cutoff=int(xp.count_nonzero(at_cutoff(columns["x"]))),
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

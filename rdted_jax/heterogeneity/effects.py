"""What a moderated fit says: of its coefficients, at any values, over a range, and in all."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdted_jax.codes import ConcernCode
from rdted_jax.core.estimates import Estimates
from rdted_jax.core.fitting.moderation import split_ted
from rdted_jax.core.scores import Units, degrees_of_freedom, joint_dof
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import Concern, InputError
from rdted_jax.estimation.immediate_concerns import FEW_DOF
from rdted_jax.estimation.inference import LEAST_DOF, Inference, WaldTest
from rdted_jax.estimation.line import Line
from rdted_jax.estimation.multiplicity import intervals_at_once
from rdted_jax.estimation.places import Scale
from rdted_jax.estimation.wald import all_zero, inferences, level_of, table_of
from rdted_jax.heterogeneity.band import ModeratorBand
from rdted_jax.heterogeneity.split import SplitTed
from rdted_jax.inputs.moderators import Moderator
from rdted_jax.inputs.single_values import finite_numbers
from rdted_jax.names import find_column, listing
from rdted_jax.options import MAX_FAMILY, choice

if TYPE_CHECKING:
    from rdted_jax.heterogeneity.result import Moderation

TERMS = "effect", "ted"
_FEWER = "Take fewer moderators or groups"


def coefficients(record: Moderation) -> Estimates:
    """Return (θ, ξ, θ′, ξ′), for the core's own (1, w)."""
    return record.result.record().take(*TERMS)


def at_means(record: Moderation) -> np.ndarray:
    """Return the core's (1, w) with every moderator at its mean at the cutoff."""
    return np.append(1, record.result.record().take("mean").values)


def dof_of(record: Moderation, rows: np.ndarray) -> float:
    """Return the degrees of freedom of two or more combinations of the coefficients."""
    result, count = record.result, degrees_of_freedom if len(rows) == 2 else joint_dof
    units = [] if result.cluster is None else [Units(way, way.max() + 1) for way in result.cluster]
    return max(float(NUMPY(count, rows @ result.weights, units)), LEAST_DOF)


def pairs_at(record: Moderation, rows: np.ndarray) -> Estimates:
    """Return the effect at each row of the core's (1, w), and then the TED at each."""
    dof = [dof_of(record, np.kron(np.eye(2), row)) for row in rows]
    found = coefficients(record).combine(
        np.kron(np.eye(2), rows), np.repeat(TERMS, len(rows)).tolist()
    )
    return found._replace(dof=np.tile(dof, 2))


def table(record: Moderation, found: Estimates, alpha: float | None = None) -> pd.DataFrame:
    """Return a row for each estimate, whose own degrees of freedom count with `small_sample`."""
    settings = record.fit.settings
    level, dof = level_of(settings.alpha, alpha), found.dof if settings.small_sample else None
    one = Inference.of(found.values, found.corrected, np.diagonal(found.cov), level, dof)
    rows = pd.DataFrame(vars(one), pd.Index(found.names, name="term"))
    rows.insert(3, "statistic", rows.estimate_bc / rows.std_error)
    return rows.assign(dof=found.dof)


def too_noisy(record: Moderation, dof: float, what: str) -> tuple[Concern, ...]:
    """Return the concern that one result has few degrees of freedom, unless that is allowed for."""
    message = (
        f"{what} has only {dof:.1f} degrees of freedom: a few rows or clusters decide it. Refit "
        "with small_sample=True, or with a wider h."
    )
    due = dof < FEW_DOF and not record.fit.settings.small_sample
    return (Concern(ConcernCode.FEW_DOF, message),) * bool(due)


def at_zero(record: Moderation) -> Estimates:
    """Return the effect and the TED at w = 0, and their slopes in each column of w."""
    columns = ["", *(f":{term}" for one in record.moderators for term in one.terms)]
    found = pairs_at(record, NUMPY(record.result.in_own_units))
    return found._replace(names=tuple(a + b for a in TERMS for b in columns))


def moderator_named(record: Moderation, name: str | None) -> Moderator:
    """Return the moderator of this name; without one, the only one."""
    known = {one.name: one for one in record.moderators}
    if name is None and len(known) > 1:
        raise InputError(f"Name one of the moderators: {listing(known)}.")
    return known[find_column(name or next(iter(known)), known, kind="moderator")]


def grid_of(record: Moderation, points: Any, values: Mapping[str, Any]) -> pd.DataFrame:
    """Return every combination of some values, or the rows of a frame as they are."""
    rows: Iterable[tuple]
    if points is None or isinstance(points, Mapping):
        given = {**(points or {}), **values}
        lists = [list(v) if np.ndim(v) else [v] for v in given.values()]
        count, rows = prod(map(len, lists)), product(*lists)
    elif hasattr(points, "columns") and not values:
        known = [name for name in points.columns if name in {m.name for m in record.moderators}]
        given = {name: points[name] for name in known or points.columns}
        count, rows = len(points), zip(*given.values(), strict=True)
    else:
        raise InputError("Give values by name, as in at(income=[10, 20]), or a frame of points.")
    if not 0 < count <= MAX_FAMILY:
        raise InputError(f"Give 1 to {MAX_FAMILY:,} points, not {count:,}.")
    names = [moderator_named(record, name).name for name in given]
    return pd.DataFrame(list(rows), range(count), names)


def rows_at(record: Moderation, grid: pd.DataFrame) -> np.ndarray:
    """Return the core's (1, w) at each point. Moderators that it lacks stand at their means."""
    rows, result = np.tile(at_means(record), (len(grid), 1)), record.result
    for name, column in grid.items():
        one, places = moderator_named(record, name), record.places(name)
        if np.isnan(values := one.read(column)).any():
            raise InputError(f"A value of {name} is missing.")
        origin, unit = result.origin[places - 1], result.unit[places - 1]
        rows[:, places] = (one.columns(values) - origin) / unit
    return rows


def points_table(record: Moderation, grid: pd.DataFrame) -> pd.DataFrame:
    """Return the effect and the TED at each point, with intervals that hold at all of them."""
    found, level = pairs_at(record, rows_at(record, grid)), record.fit.settings.alpha
    own, parts = table(record, found).reset_index(), []
    for term in TERMS:
        one = found.take(term)
        cov, dof = one.cov, np.asarray(one.dof)
        parts.append(intervals_at_once(one.corrected, np.diagonal(cov), cov, dof, level))
    # A moderator may share its name with one of the other columns.
    points = pd.concat([grid] * 2, ignore_index=True)
    shown = own.join(pd.concat(parts, ignore_index=True))
    points = points.rename(
        columns=lambda name: f"{name}_" if name in (*shown, "withheld") else name
    )
    return points.join(shown)


def band_over(
    record: Moderation,
    one: Moderator,
    term: str,
    window: Any,
    alpha: float | None,
    points: int,
) -> ModeratorBand:
    """Return the band over a number, by default on its range among the rows within h."""
    if one.levels:
        raise InputError(f"{one.name} is a category. groups({one.name!r}) has its intervals.")
    values, fit, (place,) = one.values[record.near], record.fit, record.places(one.name)
    support = float(values.min()), float(values.max())
    ends = support if window is None else finite_numbers("window", window, "(low, high)", (2,))
    if ends[0] > ends[1]:
        raise InputError(f"window must be (low, high) in the units of {one.name}, not {window!r}.")
    centre, means = float(record.result.origin[place - 1]), at_means(record)
    step = np.eye(len(means))[place]
    rows = np.array([means - means[place] * step, step / record.result.unit[place - 1]])
    rows = np.kron(np.eye(2)[TERMS.index(choice("term", term, TERMS))], rows)
    pair, dof = coefficients(record).combine(rows, TERMS).detached(), dof_of(record, rows)
    weights = fit.dataset.in_row_order(fit.dataset.weights())[record.near]
    line = Line(
        pair._replace(dof=dof if fit.settings.small_sample else None),
        (ends[0] - centre, ends[1] - centre),
        fit.settings.alpha,
        fit.labels,
        (support[0] - centre, support[1] - centre),
        partial(_share, values - centre, weights),
    )
    noisy = too_noisy(record, dof, f"The band over {one.name}")
    band = line.band(alpha=alpha, points=points)
    return ModeratorBand(
        one.name, term, (float(ends[0]), float(ends[1])), band, centre, own_concerns=noisy
    )


def _share(values: np.ndarray, weights: np.ndarray, low: float, high: float) -> float:
    return float(np.average((low <= values) & (values <= high), weights=weights))


def test_of(record: Moderation, terms: Sequence[str], places: np.ndarray) -> WaldTest:
    """Test that these terms' coefficients at these places in (1, w) are all zero."""
    chosen = np.eye(1 + len(record.result.origin))[places]
    rows = np.kron(np.eye(2)[[TERMS.index(term) for term in terms]], chosen)
    dof = dof_of(record, rows if len(rows) > 1 else np.kron(np.eye(2), chosen))
    return all_zero(coefficients(record).combine(rows, ["zero"] * len(rows)), dof, _FEWER)


def split(record: Moderation) -> SplitTed:
    """Split the overall TED."""
    dof = dof_of(record, np.kron(np.eye(2), at_means(record)))
    found, fit = NUMPY(split_ted, record.result.record()), record.fit
    found = found._replace(dof=dof if fit.settings.small_sample else None)
    parts, noisy = inferences(found, fit.settings.alpha), too_noisy(record, dof, "The split")
    scale, names = Scale(fit.cutoff, fit.labels), in_words(record.moderators)
    direct, composition, ted = parts.values()
    return SplitTed(direct, composition, ted, table_of(parts), scale, names, own_concerns=noisy)


def in_words(moderators: Sequence[Moderator]) -> str:
    """Name some moderators, as in "age, sex and region"."""
    *first, last = [one.name for one in moderators] or [""]
    return " and ".join(filter(None, [", ".join(first), last]))

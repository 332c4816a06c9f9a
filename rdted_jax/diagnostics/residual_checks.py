"""What a fit's residuals show: dependent rows, a few that carry the variance, or a step."""

from typing import NamedTuple

import numpy as np

from rdted_jax.codes import ConcernCode as Code
from rdted_jax.core.status import with_remedies
from rdted_jax.diagnostics.manipulation_checks import bunching
from rdted_jax.diagnostics.second_step import find_step
from rdted_jax.errors import Concern, attempt
from rdted_jax.estimation.advice import wider_h
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.fitting import build_fit, fitted_values
from rdted_jax.estimation.immediate_concerns import FEW_CLUSTERS
from rdted_jax.estimation.places import Scale
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.inputs.clusters import each_way
from rdted_jax.inputs.cutoff import at_cutoff
from rdted_jax.numerals import number, rounded

# Dependence must be both unmistakable and large enough to matter.
_CLEAR_Z, _LEAST_INFLATION = 4.0, 1.2
# So few rows in effect, with tails so far beyond the normal's 3.
_FEW_CARRIERS, _HEAVY_KURTOSIS = 15, 20
_TIED, _ADJACENT = "tied", "adjacent"


class _Rows(NamedTuple):
    """The rows within max(h, b), in the layout's order."""

    z: np.ndarray
    residual: np.ndarray
    cluster: np.ndarray | None
    near: np.ndarray  # which are within h


def residual_concerns(fit: BaseFit) -> list[Concern]:
    """Return those that are due. A step and odd rows at the cutoff both look like dependence."""
    rows = _residuals(fit)
    few = _few_events(rows, fit)
    if _dependence(rows) == _TIED and (odd := _rows_at_cutoff(rows, fit)):
        return few + odd
    return few + ((not few and _second_step(fit)) or _dependent_rows(rows, fit))


def doubts_of_the_variance(fit: BaseFit) -> list[str]:
    """Return the codes of those concerns alone, which spares the search for remedies."""
    rows = _residuals(fit)
    found = {Code.FEW_EVENTS: _carriers(rows), Code.DEPENDENT_ROWS: _dependence(rows)}
    return [code for code, due in found.items() if due]


def _residuals(fit: BaseFit) -> _Rows:
    dataset, residuals = fit.dataset, np.asarray(fitted_values(fit).rows)
    data, used = dataset.data, dataset.within(np.maximum(fit.h, fit.b))
    residual = residuals[0][used]
    if fit.labels.treatment is not None:
        residual -= fit.estimate[0] * residuals[1][used]
    if data.weights is not None:
        residual *= np.sqrt(data.weights[used] / dataset.weights().max())
    residual /= max(residual.max(), -residual.min()) or 1
    cluster = None if data.cluster is None else data.cluster[used]
    return _Rows(data.x[used], residual, cluster, dataset.within(fit.h)[used])


def _carriers(rows: _Rows) -> tuple[float, int] | None:
    """How many rows in effect carry the variance, and of how many, if those are too few."""
    # With no event at all within h, those within b carry the robust variance.
    for residual in (rows.residual[rows.near], rows.residual):
        squares = residual**2
        carriers = squares.sum() ** 2 / (squares @ squares or 1)
        if carriers < min(_FEW_CARRIERS, len(residual) / _HEAVY_KURTOSIS):
            return max(carriers, 1), len(residual)
    return None


def _few_events(rows: _Rows, fit: BaseFit) -> list[Concern]:
    if not (found := _carriers(rows)):
        return []
    y = fit.dataset.data.y[fit.dataset.weights() > 0]
    binary = np.all((y == y.min()) | (y == y.max()))
    cause = (
        f"About {found[0]:.0f} of the {found[1]:,} rows near the cutoff carry the variance of "
        f"{fit.labels.y}, as with {'a rare or near-certain outcome' if binary else 'outliers'}. "
        "The intervals may be far too short."
    )
    remedies = ["pool more data" if binary else "check the extreme values"]
    wider = wider_h(fit, lambda other: not _carriers(_residuals(other)))
    return [Concern(Code.FEW_EVENTS, with_remedies(cause, remedies + wider))]


def _dependence(rows: _Rows) -> str | None:
    ways = [_pair_products(rows._replace(cluster=way)) for way in each_way(rows.cluster) or [None]]
    tied, adjacent = ways[0]
    if len(ways) > 1:  # the pairs that neither way joins
        first, second, both = np.array(ways)
        tied, adjacent = np.column_stack(
            [(first + second - both)[:, 0], np.max(ways, axis=0)[:, 1]]
        )
    if 2 * (tied[0] + adjacent[0]) <= (_LEAST_INFLATION - 1) * (rows.residual @ rows.residual):
        return None
    for kind, (products, squares) in ((_TIED, tied), (_ADJACENT, adjacent)):
        if products > _CLEAR_Z * np.sqrt(max(squares, 0)):
            return kind
    return None


def _second_step(fit: BaseFit) -> list[Concern]:
    if not (step := find_step(fit)):
        return []
    dataset, scale, side = fit.dataset, Scale(fit.cutoff, fit.labels), np.sign(step.place)
    y = dataset.data.y - step.size * (side * dataset.data.x >= side * step.place)
    level = dataset.with_columns(y=y)
    rest = attempt(lambda: build_fit(level, fit.settings.at(fit.h, fit.b)))
    if isinstance(rest, str) or _dependence(_residuals(rest)):  # a wandering series has many steps
        return []
    place = scale.stretch(step.place, step.place, abs(step.place)).removeprefix("at ")
    message = (
        f"{fit.labels.y} steps again near {scale.name} = {place}, by {number(side * step.size, 2)}."
        " That is among the rows that the fit uses, which takes the step for a trend. If another "
        f"rule starts there, keep only the rows {'below' if side > 0 else 'above'} it."
    )
    return [Concern(Code.SECOND_STEP, message)]


def _rows_at_cutoff(rows: _Rows, fit: BaseFit) -> list[Concern]:
    """The concern that only the rows exactly at the cutoff share an error."""
    on_it, dataset = at_cutoff(rows.z), fit.dataset
    if np.count_nonzero(on_it) < 2:
        return []
    others = dataset.select(~at_cutoff(dataset.data.x), fit.settings.direction)
    rest = attempt(lambda: build_fit(others, fit.settings.at(fit.h, fit.b)))
    if isinstance(rest, str) or _dependence(_residuals(rest)):
        return []
    own = fit.labels.cutoff is not None
    cause = (
        f"The {fit.dataset.n_at_cutoff:,} rows exactly at {'their' if own else 'the'} cutoff "
        f"differ from their neighbours in {fit.labels.y}, as when "
        + (
            "each cutoff is the score of its last admitted row"
            if own
            else "they are heaped, or on the wrong side"
        )
        + ". That biases the estimate, which no clustering can mend."
    )
    remedies = ["absorb what has each cutoff, such as the school, with fixed_effects"] * (
        own and not fit.labels.fixed_effects
    )
    remedies += ["check at_cutoff"] * (not own and fit.settings.estimand == "jump") + [
        "drop those rows"
    ]
    return [Concern(Code.ROWS_AT_CUTOFF, with_remedies(cause, remedies))]


def _dependent_rows(rows: _Rows, fit: BaseFit) -> list[Concern]:
    if not (kind := _dependence(rows)):
        return []
    x, cluster = Scale(fit.cutoff, fit.labels).name, fit.labels.clustered_by
    which = (
        f"share a value of {x}, as in a panel,"
        if kind == _TIED
        else (f"are next in {x}, as in a time series,")
    )
    cause = (
        f"Rows that {which} have clearly correlated residuals, so the intervals, the honest ones "
        "too, are too short."
    )
    if kind == _ADJACENT and bunching(fit, Verdict()):
        hint = "The bunching at the cutoff may be the cause, which no clustering can mend."
        return [Concern(Code.DEPENDENT_ROWS, f"{cause} {hint}")]
    if cluster:
        cause += f" Clustering by {cluster} does not cover it."
    remedy = _better_clusters(rows, fit, kind)
    if remedy.startswith("Cluster") and not fit.settings.small_sample:
        remedy += ", with small_sample"
    return [Concern(Code.DEPENDENT_ROWS, f"{cause} {remedy}.")]


def _better_clusters(rows: _Rows, fit: BaseFit, kind: str) -> str:
    """The finest clusters along x that leave no dependence, if there are enough of them."""
    x, instead = Scale(fit.cutoff, fit.labels).name, " instead" * (fit.labels.cluster is not None)

    def leaves(codes: np.ndarray) -> bool | None:
        sides = (codes[np.signbit(rows.z) == left] for left in (True, False))
        if min(len(np.unique(side)) for side in sides) < FEW_CLUSTERS:
            return None
        return bool(_dependence(rows._replace(cluster=np.unique(codes, return_inverse=True)[1])))

    if kind == _TIED and leaves(rows.z) is False:
        shared = "the unit that they have in common or, failing that, by " * (not instead)
        return f"Cluster by {shared}{x}{instead}"
    values, found = np.unique(rows.z), list[float]()
    for width in np.ptp(values) / len(values) * 2.0 ** np.arange(1, 40):
        width = float(rounded(width, 1, up=True))
        if (left := leaves(np.floor(rows.z / width))) is None or len(found) == 2:
            break
        found += [width] * (not left)
    if found:  # the second leaves a margin, since only neighbours were looked at
        units = Scale(fit.cutoff, fit.labels).units
        length = f"{rounded(found[-1], 1, up=True)} {units}".strip()
        return f"Cluster{instead} by stretches of {x} of length {length}"
    if kind == _TIED:
        return f"Cluster{instead} by any unit that they have in common"
    return "The dependence reaches too far for clusters: adjust for its source, such as a season"


def _pair_products(rows: _Rows) -> tuple[np.ndarray, np.ndarray]:
    """Sums of residual products, and of their squares, over pairs that no cluster joins.

    The first are over rows that share an x, and the second over rows at consecutive values.
    """
    begins = rows.z[1:] != rows.z[:-1]
    if rows.cluster is None and begins.all():
        products = rows.residual[1:] * rows.residual[:-1]
        products[np.count_nonzero(np.signbit(rows.z)) - 1] = 0  # the sides' far ends
        return np.zeros(2), np.array([products.sum(), products @ products])
    value = np.append(0, np.cumsum(begins))
    value = value + ~np.signbit(rows.z)  # a gap, so that the sides' far ends are no neighbours
    unit = np.arange(len(value)) if rows.cluster is None else rows.cluster.astype(np.int64)
    stride = value[-1] + 2
    cells, cell = np.unique(unit * stride + value, return_inverse=True)
    sums = np.bincount(cell, rows.residual)
    tied, adjacent = [], []
    for power in (sums, sums**2):
        totals = np.bincount(cells % stride, power)
        tied.append((totals @ totals - power @ power) / 2)
        joined = np.diff(cells) == 1  # one cluster at consecutive values
        adjacent.append(totals[1:] @ totals[:-1] - power[1:][joined] @ power[:-1][joined])
    return np.array(tied), np.array(adjacent)

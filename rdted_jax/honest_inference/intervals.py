"""What an honest fit says of the effect and of the TED alone, and how that moves with the bound."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rdted_jax.core.inference.wald import region_critical_value
from rdted_jax.core.smoothness.sets import interval_margins, with_sets
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import InputError
from rdted_jax.estimation.crossings import where_positive
from rdted_jax.estimation.ranges import Interval
from rdted_jax.honest_inference.band import HonestBand, honest_band
from rdted_jax.honest_inference.hypotheses import Hypotheses
from rdted_jax.honest_inference.regions import HonestRegion, honest_region
from rdted_jax.inputs.single_values import finite_numbers
from rdted_jax.inputs.types import Pair

if TYPE_CHECKING:
    from rdted_jax.honest_inference.result import Honest


class HonestTerm(NamedTuple):
    """What an honest fit says of the effect or of the TED."""

    pieces: list[Pair]  # of its confidence set; a fuzzy one may have several, or infinite ends
    pvalue: float  # of zero
    breakdown_bound: float  # the largest M at which the set leaves zero out


@dataclass(frozen=True)
class HonestFindings:
    """An honest fit and its conclusions."""

    fit: Honest
    effect: HonestTerm
    ted: HonestTerm
    region: HonestRegion
    band: HonestBand | None  # None in a fuzzy design
    signs: list[Interval]  # where the band excludes zero
    band_breakdown: float  # the largest M at which it does so where it is nearest the cutoff


# Every effect, as an angle: tan of these, in units of a few standard errors.
_ANGLES = np.linspace(-1, 1, 201) * (np.pi / 2 - 1e-9)
_MAX_BOUNDS = 1000


def honest_findings(fit: Honest) -> HonestFindings:
    """Work out every conclusion."""
    region, band = honest_region(fit), None if fit.fuzzy else honest_band(fit)
    effect = _term(fit, effect_set(fit), Hypotheses.of(fit, 0, None))
    if band is None:
        return HonestFindings(fit, effect, _projected_ted(fit, region), region, None, [], 0.0)
    ted = _term(fit, [_interval(fit, 1)], Hypotheses.of(fit, None, 0))
    nearest = float(np.clip(0, *band.window))
    limit = band.breakdown_bound((nearest, nearest))
    return HonestFindings(fit, effect, ted, region, band, band.excludes_zero(), limit)


def honest_table(found: HonestFindings) -> pd.DataFrame:
    """Return a row each for the effect and the TED."""
    fit, terms = found.fit, (found.effect, found.ted)
    columns = {
        "estimate": fit.estimate,
        "std_error": np.sqrt(np.diagonal(fit.cov)),
        "max_bias": fit.max_bias,
        "pvalue": [term.pvalue for term in terms],
        "lower": [term.pieces[0][0] for term in terms],
        "upper": [term.pieces[-1][1] for term in terms],
        "breakdown_bound": [term.breakdown_bound for term in terms],
    }
    return pd.DataFrame(columns, pd.Index(["effect", "ted"], name="term"))


def effect_set(fit: Honest) -> list[Pair]:
    """Return the pieces of the effect's confidence set."""
    if not fit.fuzzy:
        return [_interval(fit, 0)]

    def margin(angle: np.ndarray) -> np.ndarray:
        return Hypotheses.of(fit, _effect_at(fit, angle), None).pvalue() - fit.settings.alpha

    # With no first stage the standard error is vast, and its grid would step over a gap. That lies
    # where y - effect·t has least noise.
    (of_y, cross), (_, of_t) = fit.core_estimate.jumps_cov[:2, :2]
    further = (cross + np.sqrt(of_y * of_t) * np.tan(_ANGLES[1:-1:2])) / (of_t or 1)
    further = np.arctan((further - fit.estimate[0]) / _unit(fit)).clip(_ANGLES[0], _ANGLES[-1])
    ends = np.array(where_positive(margin, np.union1d(_ANGLES, further)))
    values = np.where(np.abs(ends) < _ANGLES[-1], _effect_at(fit, ends), np.copysign(np.inf, ends))
    return [(low, high) for low, high in values.tolist()]


def sensitivity(fit: Honest, bounds: ArrayLike | None = None) -> pd.DataFrame:
    """Return the intervals at each bound, with h held fixed; in a fuzzy design, the effect's."""
    if bounds is None:
        limit = float(Hypotheses.of(fit, 0, None).breakdown_bound(fit.settings.alpha))
        # With no bound and no conclusion, go to where the bias would match the standard error.
        natural = 1 / float(Hypotheses.of(fit, fit.estimate[0], None).found.shift)
        bounds = np.linspace(0, max(3 * fit.bound, 1.25 * limit) or natural, 26)
    grid = np.ravel(finite_numbers("bounds", bounds, "finite numbers"))
    if not 0 < len(grid) <= _MAX_BOUNDS or grid.min() < 0:
        raise InputError(f"bounds must be 1 to {_MAX_BOUNDS:,} numbers, none of them negative.")
    gaps = {}
    if fit.fuzzy:
        sets = [
            effect_set(replace(fit, core_estimate=fit.core_estimate._replace(bound=m)))
            for m in grid
        ]
        lower, upper = np.array([[[one[0][0]], [one[-1][1]]] for one in sets]).swapaxes(0, 1)
        if any(len(one) > 1 for one in sets):
            start, end = np.array(list(map(_widest_gap, sets))).T
            gaps = {"effect_gap_lower": start, "effect_gap_upper": end}
    else:
        margin = NUMPY(
            interval_margins, fit.core_estimate, grid[:, None], np.float64(fit.settings.alpha)
        )
        lower, upper = fit.estimate - margin, fit.estimate + margin
    columns = {"bound": grid}
    for term, low, high in zip(("effect", "ted"), lower.T, upper.T, strict=False):
        columns |= {f"{term}_lower": low, f"{term}_upper": high}
    return pd.DataFrame(columns | gaps)


def _widest_gap(pieces: list[Pair]) -> Pair:
    gaps = [(before[1], after[0]) for before, after in pairwise(pieces)]
    return max(gaps, key=lambda gap: gap[1] - gap[0], default=(np.nan, np.nan))


def _interval(fit: Honest, j: int) -> Pair:
    lower, upper = np.array([fit.core_estimate.lower, fit.core_estimate.upper])[:, j]
    return float(lower), float(upper)


def _effect_at(fit: Honest, angle: np.ndarray) -> np.ndarray:
    return fit.estimate[0] + _unit(fit) * np.tan(angle)


def _unit(fit: Honest) -> float:
    return 2 * np.sqrt(fit.cov[0, 0]) + fit.max_bias[0]


def _term(fit: Honest, pieces: list[Pair], zero: Hypotheses) -> HonestTerm:
    """`zero` holds every hypothesis under which the term is zero."""
    limit = np.min(zero.breakdown_bound(fit.settings.alpha))
    return HonestTerm(pieces, float(np.max(zero.pvalue())), float(limit))


def _projected_ted(fit: Honest, region: HonestRegion) -> HonestTerm:
    """The TEDs in the joint region, which cover more often than the level asks."""
    ted = region.boundary()[:, 1]
    ends = (float(ted.min()), float(ted.max())) if region.bounded else (-np.inf, np.inf)
    unbiased = np.sqrt(region_critical_value(fit.settings.alpha, fit.dof))

    def best(score: Callable[[Hypotheses], np.ndarray]) -> np.ndarray:
        """Zoom in on the effect that goes best with a TED of zero."""
        angles = _ANGLES
        for _ in range(4):
            top = score(Hypotheses.of(fit, _effect_at(fit, angles), 0)).argmax()
            before, chosen, after = angles.take(top + np.arange(-1, 2), mode="clip")
            angles = np.linspace(before, after, 11)
        return chosen

    # One is best at the fit's own bound, and the other is accepted first as the bound grows.
    first = best(lambda pairs: (unbiased - pairs.found.distance) / pairs.found.shift)
    return _term(
        fit,
        [ends],
        Hypotheses.of(fit, _effect_at(fit, np.array([best(Hypotheses.pvalue), first])), 0),
    )


def at_level(fit: Honest, alpha: float) -> Honest:
    """Return the same fit, at the same h, with intervals of another level."""
    result = NUMPY(with_sets, fit.core_estimate, np.float64(alpha))
    return replace(fit, core_estimate=result, settings=replace(fit.settings, alpha=alpha))

"""What a fit's scores show: sorting, heaps, or rows that go missing on one side."""

import numpy as np

from rdted_jax.codes import Claim
from rdted_jax.codes import ConcernCode as Code
from rdted_jax.core.arrays import tree_map
from rdted_jax.core.sample.rows import Data
from rdted_jax.diagnostics.density import DensityTest
from rdted_jax.diagnostics.density_estimator import Scores, density_test, independent_scores, masses
from rdted_jax.diagnostics.heaps import find_mound
from rdted_jax.engine.dataset import described, sort_dataset
from rdted_jax.errors import Concern, EstimationError, attempt
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.fitting import build_fit
from rdted_jax.estimation.places import Scale
from rdted_jax.estimation.verdict import Verdict
from rdted_jax.estimation.wald import wald_test
from rdted_jax.inputs.clusters import each_way
from rdted_jax.inputs.fixed_effects import Absorbed
from rdted_jax.inputs.labels import Labels
from rdted_jax.inputs.one_dataset import CheckedColumns
from rdted_jax.numerals import p_equals

_CLEAR_Z = 3.3  # of the difference in the shares that are missing
_NAMED_HEAPS, _MOUND_REACH = 4, 2.0


def density_of(fit: BaseFit) -> DensityTest | str:
    """Return the fit's one density test, or why there is none. It takes in incomplete rows."""
    if fit.labels.donut:
        return "The rows next to the cutoff were left out of this fit."
    if fit.cache.density is None:
        fit.cache.density = _test(_all_rows(fit), fit)
    return fit.cache.density


def density_jump(fit: BaseFit) -> list[Concern]:
    """Return the concern of sorting, if it is due."""
    test = density_of(fit)
    if isinstance(test, str) or not (side := test.crowded_side(fit.settings.alpha)):
        return []
    evidence = p_equals(test.pvalue)
    if not test.rejects(fit.settings.alpha):
        left, right = test.binomial[["n_left", "n_right"]].iloc[0]
        evidence = f"{left:,} against {right:,} next to it" if test.lopsided else "at one value"
        if test.pile and fit.labels.cutoff and test.n_at_cutoff > 1:
            message = (
                f"{test.n_at_cutoff:,} rows lie exactly at their own cutoff, as when each cutoff "
                "is the score of the last row that was admitted. Such a row need not be like its "
                "neighbours. Compare with a fit that leaves them out."
            )
            return [Concern(Code.DENSITY_JUMP, message)]
    weighted = "weighted " * (test.weighting is not None)
    message = (
        f"The {weighted}density of {fit.labels.x} jumps at the cutoff ({evidence}): more "
        f"{'weight lies' if weighted else 'rows lie'} just {'above' if side > 0 else 'below'} it. "
        "If units sort themselves, the effect is not identified. Look at the histogram, the "
        "balance and the donut fits (rdted check)."
    )
    return [Concern(Code.DENSITY_JUMP, message)]


def bunching(fit: BaseFit, verdict: Verdict) -> list[Concern]:
    """Return the concern of a mound of scores around the cutoff, unless it is one value."""
    if isinstance(test := density_of(fit), str) or test.pile:
        return []
    reach, rows = _MOUND_REACH * np.maximum(fit.h, fit.b).max(), _all_rows(fit)
    near = tree_map(lambda column: column[np.abs(rows.x) <= reach], rows)
    z, mass = masses(independent_scores(near.x, near.weights, near.cluster))
    if not verdict.allows(Claim.DESIGN):  # rows that share a score may be one unit
        mass[:] = 1
    heaped = test.heaps[test.heaps.x.abs() <= reach]
    places = z.searchsorted(heaped.x).clip(max=len(z) - 1)
    mass[places] = np.maximum(mass[places] / heaped.ratio, mass.min())
    if not (mound := find_mound(z, mass, reach, mass.sum() * len(rows.x) / len(near.x))):
        return []
    scale = Scale(fit.cutoff, fit.labels)
    stretch = scale.stretch(-mound.width, mound.width)
    message = (
        f"Rows bunch around the cutoff: for {scale.name} {stretch} "
        f"there are {mound.ratio:.1f} times as many as the density nearby suggests. If units move "
        "there by choice, those near the cutoff are selected, and the estimate is biased. Look at "
        "the histogram and the balance."
    )
    return [Concern(Code.BUNCHING, message)]


def heaps(fit: BaseFit) -> list[Concern]:
    """Return the concern of heaps among the rows that the fit uses, if it is due."""
    test, (left, right) = density_of(fit), np.maximum(fit.h, fit.b)
    if isinstance(test, str) or not len(near := test.heaps[test.heaps.x.between(-left, right)]):
        return []
    nearest = np.sort(near.x.to_numpy()[np.argsort(near.x.abs().to_numpy())[:_NAMED_HEAPS]])
    places = ", ".join(Scale(fit.cutoff, fit.labels).at(float(f"{z:.6g}")) for z in nearest)
    more = f" and {len(near) - len(nearest):,} more values" * (len(near) > len(nearest))
    message = (
        f"{fit.labels.x} has heaps at {places}{more}, with up to {near.ratio.max():.1f} times the "
        "rows of the values around them. That suggests rounding, and heaped rows may differ from "
        "the rest. Compare with a fit that leaves those values out."
    )
    return [Concern(Code.HEAPS, message)]


def missing_rows(fit: BaseFit) -> list[Concern]:
    """Return the concern that the share of incomplete rows jumps at the cutoff, if it is due."""
    if not len(fit.dataset.incomplete.x):
        return []
    rows = _all_rows(fit)
    right = ~np.signbit(rows.x)
    near = np.abs(rows.x) <= fit.h[right.astype(int)]
    sides = [rows.y[near & side] for side in (~right, right)]
    (below, above), share = map(np.mean, sides), rows.y[near].mean()
    noise = np.sqrt(share * (1 - share) * sum(1 / len(side) for side in sides))
    # A trend would part the two shares too, so the local fit must agree.
    if not (abs(above - below) > _CLEAR_Z * noise and _jumps(rows, fit)):
        return []
    message = (
        f"Rows with a missing value are {above:.0%} of those just above the cutoff and {below:.0%} "
        "of those just below. If the treatment decides who is observed, the estimate compares "
        "unlike groups."
    )
    every, own = density_of(fit), _test(fit.dataset.data, fit)
    if not (isinstance(every, str) or isinstance(own, str)):
        found = [test.rejects(fit.settings.alpha) for test in (every, own)]
        if found[0] != found[1]:
            message += (
                f" That is why the density test has {p_equals(every.pvalue)} on all scores, but "
                f"{p_equals(own.pvalue)} on the rows that were fitted."
            )
    return [Concern(Code.MISSING_ROWS, f"{message} Find out why they are missing.")]


def _all_rows(fit: BaseFit) -> Data:
    """Every row with a score and no weight of zero. y says which are incomplete."""
    data, lost = fit.dataset.data, fit.dataset.incomplete
    used = fit.dataset.within(np.full(2, np.inf))

    def joined(name: str) -> np.ndarray | None:
        own = getattr(data, name)
        if own is None:
            return None
        return np.concatenate([own[used], getattr(lost, name)]) if len(lost.x) else own[used]

    missing = np.repeat([False, True], [int(np.count_nonzero(used)), len(lost.x)])
    return Data(missing, joined("x"), weights=joined("weights"), cluster=joined("cluster"))


def _test(rows: Data, fit: BaseFit) -> DensityTest | str:
    scores: Scores = independent_scores(rows.x, rows.weights, rows.cluster)
    return attempt(lambda: density_test(scores, fit.labels.x))


def _jumps(rows: Data, fit: BaseFit) -> bool:
    dataset = fit.dataset
    if all(np.ptp(1 * rows.y[np.signbit(rows.x) == left]) == 0 for left in (True, False)):
        return True
    columns = described(dataset)
    clusters = tuple(int(way.max()) + 1 for way in each_way(rows.cluster))
    columns |= {"data": rows._replace(y=1.0 * rows.y), "rows": np.arange(len(rows.x))}
    columns |= {"clusters": clusters, "labels": Labels(), "absorbed": Absorbed()}
    own = sort_dataset(CheckedColumns(**columns), fit.settings.direction, dataset.backend)
    try:
        refit = build_fit(own, fit.settings.calibrated().at(fit.h, fit.h * 2))
    except EstimationError:
        return True  # the shares alone must do
    return wald_test(refit.effect_estimates, effect=0).pvalue < fit.settings.alpha

"""The test that the effect and the TED are the same in independent groups."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from rdted_jax.analysis.concerns import verdict_of
from rdted_jax.codes import Claim
from rdted_jax.errors import EstimationError
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.inference import WaldTest


def test_equal(fits: Sequence[FitRecord], terms: slice, shared_clusters: int) -> WaldTest:
    """Test the bias-corrected `terms` of the pair, or raise where the test would mislead."""
    if len(fits) < 2:
        raise EstimationError(
            "The test of equality needs at least two groups that could be fitted."
        )
    if shared_clusters:
        raise EstimationError(
            f"The test of equality is withheld: {shared_clusters:,} cluster(s) have rows near the "
            "cutoff in more than one group, so the groups' estimates are not independent."
        )
    if not all(verdict_of(fit, Claim.INTERVALS).allows(Claim.INTERVALS) for fit in fits):
        raise EstimationError("The test of equality is withheld: a group's first stage is weak.")
    unit = np.sqrt(np.diagonal(fits[0].cov))
    estimates = np.array([(fit.estimate_bc / unit)[terms] for fit in fits])
    weights = np.linalg.inv([(fit.cov / unit / unit[:, None])[terms, terms] for fit in fits])
    shares = np.linalg.solve(weights.sum(axis=0), weights)
    gaps = estimates - np.einsum("gij,gj->i", shares, estimates)
    statistic = float(np.einsum("gi,gij,gj->", gaps, weights, gaps))
    count = gaps.size - gaps.shape[1]
    # Johansen's approximation, which allows for the noise in each group's covariance. With χ²,
    # three groups of 500 rows would reject twice as often as they should.
    rest = np.eye(gaps.shape[1]) - shares
    traces = np.einsum("gij,gji->g", rest, rest) + np.einsum("gii->g", rest) ** 2
    noise = np.sum(traces / (2 * np.array([fit.dof for fit in fits], float)))
    scale = count + 2 * noise - 6 * noise / (count + 2)
    pvalue = special.fdtrc(count, count * (count + 2) / (3 * noise), statistic / scale)
    return WaldTest(statistic, float(pvalue), count)


def doubt_of_equality(fits: Mapping[str, FitRecord]) -> str:
    """Say why the groups' test of equality is not to be cited, if a group's tests are not."""
    for label, fit in fits.items():
        if codes := verdict_of(fit, Claim.TESTS).codes(Claim.TESTS):
            return f"The test of equality is withheld: {label} has the concern {codes[0]}."
    return ""


def clusters_in_common(fits: Sequence[FitRecord], ids: Sequence[np.ndarray]) -> int:
    """Count the clusters that enter several fits. `ids` has each one's codes for its given rows."""
    seen = []
    for fit, codes in zip(fits, ids, strict=True):
        dataset = fit.dataset
        widest = np.maximum(fit.h, fit.b)[dataset.right.astype(int)]
        near = (dataset.weights() > 0) & (np.abs(dataset.data.x) <= widest)
        seen.append(np.unique(codes[dataset.source.complete][dataset.order[near]]))
    return int(np.sum(np.bincount(np.concatenate(seen)) > 1))

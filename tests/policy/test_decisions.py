"""From a fit to a decision: the region, the band, moved cutoffs, two cutoffs and influence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rdted_jax as rd
from tests.support import data
from tests.support.differences import jacobian_of


@pytest.fixture
def fit(senate):
    return rd.fit("y", "x", data=senate)


def test_region_and_tests(fit):
    region = fit.region()
    assert region.critical_value == pytest.approx(stats.chi2.isf(0.05, 2))
    offsets = region.boundary(2001) - fit.estimate_bc
    assert_allclose(np.sum(offsets @ np.linalg.inv(fit.cov) * offsets, 1), region.critical_value)
    assert region.contains(*(fit.estimate_bc + 0.999 * offsets).T).all()
    assert not region.contains(*(fit.estimate_bc + 1.001 * offsets).T).any()
    assert_allclose(region.area, abs(np.trapezoid(*offsets.T)), rtol=1e-5)
    assert_allclose(fit.test(*region.boundary()[40]).pvalue, 0.05)
    assert_allclose(fit.test(effect=fit.tidy().lower["effect"]).pvalue, 0.05)


def test_the_band_lies_between_the_interval_and_the_envelope(fit):
    assert_allclose(fit.band(0).at(0), fit.tidy().loc["effect", ["lower", "upper"]], rtol=1e-9)
    band, envelope = fit.band((-4, 9)), fit.envelope((-4, 9))
    lines = fit.region().boundary(20001) @ [np.ones(201), band.x]
    assert_allclose([envelope.lower, envelope.upper], [lines.min(0), lines.max(0)], rtol=1e-6)
    assert (band.upper < envelope.upper).all() and (
        band.upper > fit.band((-4, 9), alpha=0.1).upper
    ).all()
    with pytest.warns(rd.RDWarning, match="outside that window"):
        band.at(10)


@pytest.mark.parametrize("curvature", [0, 0.02])
def test_intervals_that_exclude_zero(curvature):
    frame = data.simulated()
    y = frame.y + (frame.x >= 0) * (-1 + frame.x / 2)
    band = rd.fit(y, frame.x).band(20, curvature=curvature, points=200_001)
    negative, positive = band.excludes_zero()
    assert (negative.sign, positive.sign) == (-1, 1)
    for interval, inside in ((negative, band.upper < 0), (positive, band.lower > 0)):
        assert_allclose([interval.low, interval.high], band.x[inside][[0, -1]], atol=3e-4)
        assert interval.share == pytest.approx(frame.x.between(interval.low, interval.high).mean())
    assert_allclose([band.at(negative.high)[1], band.at(positive.low)[0]], 0, atol=1e-10)


def test_breakdown_curvature(fit):
    limit = fit.band((-3, 6)).breakdown_curvature()
    assert fit.band((-3, 6), curvature=0.999 * limit).lower.min() > 0
    assert fit.band((-3, 6), curvature=1.001 * limit).lower.min() < 0
    assert fit.band().breakdown_curvature() == 0 < fit.band().breakdown_curvature(over=(0, 5))


def test_moving_the_cutoff(fit, senate):
    rows = senate.dropna(subset="y")
    moved = rows[(rows.x >= 0) & (rows.x < 4)]
    change, mean = fit.move_cutoff(4), np.array([1, moved.x.mean()])
    assert not change.expands and change.rows.equals(moved.index)
    assert_allclose(
        change.population_change.estimate, -len(moved) / len(rows) * mean @ fit.estimate
    )
    assert_allclose(change.average_effect.std_error**2, mean @ fit.cov @ mean)
    with pytest.warns(rd.RDWarning, match="outside the window"):
        assert fit.move_cutoff(-30).expands
    with pytest.raises(rd.InputError, match="No rows lie between"):
        fit.move_cutoff(0)


def test_moving_a_fuzzy_cutoff(senate):
    fit = rd.fit("y", "x", data=senate, treatment="t")
    x = senate.dropna(subset="y").x
    z = x[(x >= -6) & (x < 0)].to_numpy()

    def figures(jumps):
        y, t, dy, dt = jumps
        total = np.mean((t + dt * z) * (y / t + (dy / t - y * dt / t**2) * z))
        return np.array([total / (t + dt * z.mean()), total * len(z) / len(x)])

    table, jacobian = fit.move_cutoff(-6).tidy(), jacobian_of(figures, fit.jumps.estimate)
    assert_allclose(table.estimate, figures(fit.jumps.estimate))
    assert_allclose(
        table.std_error**2, np.diagonal(jacobian @ fit.jumps.cov @ jacobian.T), rtol=1e-6
    )


def two_groups(rng, n=2000):
    """Parallel, falling untreated means; the first group's effect is 2 - x/2."""
    fits = []
    for cutoff, level in ((0, 0.0), (2, -0.1)):
        x = rng.uniform(-4, 6, n)
        y = level - 0.05 * x - 0.004 * x**2 + (x >= cutoff) * (2 - x / 2) + rng.normal(size=n)
        fits.append(rd.fit(y, x, cutoff, window=1.5, backend="numpy"))
    return fits


@pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")
@pytest.mark.parametrize("draws", [120, pytest.param(500, marks=pytest.mark.slow)])
def test_moved_cutoffs_and_two_cutoffs_cover_a_known_truth(monkeypatch, draws):
    monkeypatch.setattr("rdted_jax.estimation.multiplicity._DRAWS", {1: 4000})
    rng, hits = np.random.default_rng(0), []
    for _ in range(draws):
        low, high = two_groups(rng)
        change, check = low.move_cutoff(-0.8), rd.two_cutoffs(low, high, points=7)
        average, truth = 2 - change.mean_distance / 2, 2 - check.x / 2
        total = change.population_change
        hits.append([
            change.average_effect.lower <= average <= change.average_effect.upper,
            total.lower <= change.share * average <= total.upper,
            check.curve.lower[4] <= truth[4] <= check.curve.upper[4],
            np.all((check.curve_band[0] <= truth) & (truth <= check.curve_band[1])),
            np.all((check.bounds_band[0] <= truth) & (truth <= check.bounds_band[1])),
        ])  # fmt: skip
    coverage, error = np.mean(hits, axis=0), (0.95 * 0.05 / draws) ** 0.5
    assert_allclose(coverage[:4], 0.95, atol=3 * error)
    assert coverage[4] > 0.95 - 3 * error


def test_two_cutoffs_start_at_the_rd_estimate_and_mirror():
    low, high = two_groups(np.random.default_rng(1))
    check = rd.two_cutoffs(low, high, points=7)
    assert_allclose([check.curve.estimate[0], check.bounds[0][0]], low.estimate[0])
    assert_allclose(check.curve.estimate_bc[0], low.estimate_bc[0])
    mirrored = [
        rd.fit(
            f.dataset.data.y, -f.cutoff - f.dataset.data.x, -f.cutoff, treated="below", window=1.5
        )
        for f in (low, high)
    ]
    assert_allclose(rd.two_cutoffs(*mirrored, points=7).bounds[1][::-1], check.bounds[1])
    with pytest.raises(rd.InputError, match="Swap the fits"):
        rd.two_cutoffs(high, low)


def test_two_cutoffs_take_small_sample_and_either_fits_concerns():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-2, 2, (2, 2000)), rng.normal(size=(2, 2000))

    def check(h=(0.04, 1), small_sample=(False, False), rows=slice(None)):
        fits = [
            rd.fit(
                (-x[j] - 3 * j + 2 * (x[j] >= j) + noise[j])[own],
                x[j][own],
                j,
                h=h[j],
                small_sample=small_sample[j],
            )
            for j, own in enumerate((slice(None), rows))
        ]
        return rd.two_cutoffs(*fits, reach=0.5, points=5)

    with pytest.warns(rd.RDWarning, match="degrees of freedom"):
        for plain in (
            check(),
            check((1, 0.04)),
            check((1, 0.4), rows=(x[1] > 0.55) | (noise[0] > 2.2)),
        ):
            assert {one.code for one in plain.withheld} == {"few_dof"}
            assert "withheld" in plain.tidy() and not plain.refuted
            assert "trends: " in plain.summary() and plain.summary().count("within") <= 1
            assert len(plain.plot().collections) <= 1
        plain, careful = check(), check(small_sample=(True, False))
    assert not careful.withheld and not check(small_sample=(False, True)).withheld
    assert_allclose(careful.curve.std_error, plain.curve.std_error)
    assert (careful.curve.lower < plain.curve.lower - plain.curve.std_error / 9).all()
    assert (careful.curve_band[1] > plain.curve_band[1] + plain.curve.std_error / 9).all()
    assert (careful.bounds_band[0] < plain.bounds_band[0]).all()


@pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")
def test_two_cutoffs_refuse_the_same_rows():
    frame, others = data.simulated(), data.simulated(seed=1)
    coarse = frame.assign(y=frame.t, x=frame.x.round())
    arrays = [dict(one.reset_index(drop=True).items()) for one in (frame[:900], frame[600:])]
    for first, second in [
        (frame, frame),
        (frame[frame.x < 30], frame[frame.x > -10]),
        arrays,
        (coarse, coarse.sample(frac=1, random_state=0).reset_index(drop=True)),
        (coarse[:900], coarse[600:]),
    ]:
        with pytest.raises(rd.InputError, match="the same rows"):
            rd.two_cutoffs(rd.fit("y", "x", data=first), rd.fit("y", "x", 20, data=second, h=30))
    with pytest.raises(rd.InputError, match="the same rows"):
        rd.two_cutoffs(rd.fit("y", "x", data=frame), rd.fit("z1", "x", 20, data=frame))
    apart = others.assign(y=others.t, x=others.x.round())
    assert len(rd.two_cutoffs(rd.fit("y", "x", data=coarse), rd.fit("y", "x", 20, data=apart)).x)


def test_two_cutoffs_sum_clusters_as_a_fit_does():
    frames = [data.crossed(np.random.default_rng(seed)) for seed in (0, 1)]
    for cluster in (None, ["a", "b"]):
        fits = [
            rd.fit("y", "x", j / 4, data=frames[j], h=0.6, cluster=cluster, vce="hc2")
            for j in (0, 1)
        ]
        error = rd.two_cutoffs(*fits, points=3).curve.std_error[0]
        # Their residuals are hc2's, and a clustered fit's are cr2's.
        assert error == pytest.approx(fits[0].cov[0, 0] ** 0.5, rel=0.05 if cluster else 1e-9)


def test_bounds_that_cross_are_refuted_and_not_drawn():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-4, 6, 4000), rng.normal(size=(2, 4000))
    low, high = (rd.fit(x + 2 * (x >= c) + noise[c // 2], x, c, window=1.5) for c in (0, 2))
    with pytest.warns(rd.RDWarning, match="is refuted"):
        check = rd.two_cutoffs(low, high, points=7)
    assert check.refuted and check.crossed[-1] and "monotonicity" not in repr(check)
    ax = check.plot()
    assert ax.get_xlim() == (0, 1.5) and len(ax.collections) == 2
    assert "The bounds are refuted" in ax.get_legend_handles_labels()[1]
    assert "monotonicity and dominance: [" in repr(
        rd.two_cutoffs(rd.fit(-x + 2 * (x >= 0) + noise[0], x), rd.fit(-x - 5 + noise[1], x, 2))
    )


def test_influence_predicts_refits_and_its_sets_overturn(fit, senate):
    influence, fixed = fit.influence(), {"h": fit.h, "b": fit.b}
    rows = influence.scores.effect.abs().nlargest(10).index
    actual = [
        rd.fit("y", "x", data=senate.drop(row), **fixed).estimate - fit.estimate for row in rows
    ]
    assert_allclose(influence.scores.loc[rows, ["effect", "ted"]], actual, rtol=0.05)
    assert (influence.scores.query("abs(x) > 29").drop(columns="x") == 0).all(axis=None)

    for row in influence.table().itertuples():
        removed = influence.removed[row.term, row.conclusion]
        assert len(removed) == row.rows
        before = fit.tidy().loc[row.term]
        for dropped, overturned in ((removed, True), (removed[:-1], False)):
            after = rd.fit("y", "x", data=senate.drop(dropped), **fixed).tidy().loc[row.term]
            if row.conclusion == "sign":
                assert (after.estimate * before.estimate < 0) == overturned
            else:
                assert ((after.pvalue < 0.05) != (before.pvalue < 0.05)) == overturned


def test_influence_reports_when_nothing_overturns():
    frame = data.simulated()
    table = rd.fit(frame.y + 100 * (frame.x >= 0), frame.x).influence().table()
    assert table.query("term == 'effect' and conclusion == 'sign'").rows.isna().all()

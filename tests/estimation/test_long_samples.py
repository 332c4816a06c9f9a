"""Long samples are passed over in runs, and the report avoids a gradient. Neither may show."""

import numpy as np
import pytest
import rddensity
from numpy.testing import assert_allclose

import rdted_jax as rd
from rdted_jax.diagnostics.influence import measure_influence
from rdted_jax.diagnostics.residual_checks import _pair_products, _residuals
from rdted_jax.engine import tasks
from tests.support import data
from tests.support.oracle import assert_agrees

LONG = data.simulated(n=70_000)


@pytest.mark.parametrize(
    "options", [{"treatment": "t"}, {"vce": "hc2", "covariates": ["z1"]}], ids=str
)
def test_a_fit_agrees_with_rdrobust(options):
    assert_agrees(rd.fit("y", "x", data=LONG, backend="numpy", **options), LONG, **options)


def test_the_density_test_agrees_with_rddensity():
    ours, theirs = rd.density_test(LONG.x), rddensity.rddensity(LONG.x.to_numpy(), bino_flag=False)
    assert_allclose(ours.h, [theirs.h["left"], theirs.h["right"]], rtol=1e-6)
    assert_allclose(ours.statistic, theirs.test["t_jk"], rtol=1e-6)
    bars = ours.histogram
    counts = [
        LONG.x.between(low, high).sum() for low, high in zip(bars.low, bars.high, strict=True)
    ]
    assert_allclose(bars.density * (bars.high - bars.low) * len(LONG), counts)


def test_the_rule_for_the_bound_is_that_of_a_quartic_on_each_side():
    largest = []
    for _, side in LONG.groupby(LONG.x >= 0):
        third = np.polynomial.Polynomial.fit(side.x, side.y, 4).deriv(3)
        largest.append(np.abs(third(side.x)).max())
    assert_allclose(rd.honest("y", "x", data=LONG, backend="numpy").bound, max(largest), rtol=1e-7)


def test_distinct_rows_pair_up_as_if_each_were_a_cluster():
    rows = _residuals(rd.fit("y", "x", data=data.simulated()))
    expected = _pair_products(rows._replace(cluster=np.arange(len(rows.z))))
    assert_allclose(_pair_products(rows), expected, atol=1e-12)


def test_the_reports_influence_is_the_gradients(senate):
    fit = rd.fit("y", "x", data=senate, h=8, b=12)
    approximate, exact = measure_influence(fit, exact=False), fit.influence()
    assert (
        (approximate.scores - exact.scores).abs().max() <= 1e-4 * exact.scores.abs().max()
    ).all()
    assert approximate.table().equals(exact.table()) and not approximate.scores.equals(exact.scores)


@pytest.mark.parametrize(
    ("step", "options"),
    [
        (None, {"h": (35, 20), "b": (25, 40), "p": 2, "neighbors": 5}),
        (None, {"h": 20, "b": 30, "kernel": "uniform", "neighbors": 6}),
        (2.5, {"h": 20, "b": 30, "kernel": "uniform"}),
        (2.5, {"h": 20, "b": 30, "treatment": "t"}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")
def test_few_refits_score_many_rows(step, options, monkeypatch):
    refits, statistics = [], tasks.table_statistics
    monkeypatch.setattr(
        tasks, "table_statistics", lambda *a, **k: refits.append(1) or statistics(*a, **k)
    )
    fit = rd.fit("y", "x", data=data.simulated(n=8000, step=step), **options)
    approximate, exact = measure_influence(fit, exact=False).scores, fit.influence().scores
    assert ((approximate - exact).abs().max() <= 1e-5 * exact.abs().max()).all()
    assert 0 < len(refits) < 200 and (exact.effect_t != 0).sum() > 2000
    assert not approximate.equals(exact)


@pytest.mark.parametrize(
    "options",
    [{"treatment": "t"}, {"covariates": ["z1"], "cluster": "g"}, {"fixed_effects": "g"}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")
def test_it_is_so_in_other_designs_and_among_rows_without_weight(options):
    frame = data.simulated(n=300)
    frame["w"] *= np.arange(300) % 7 > 0
    frame["g"] = np.arange(300) % 10
    fit = rd.fit("y", "x", data=frame, weights="w", h=0.6 * frame.x.max(), **options)
    approximate, exact = measure_influence(fit, exact=False).scores, fit.influence().scores
    assert ((approximate - exact).abs().max() <= 1e-4 * exact.abs().max()).all()
    assert not approximate.equals(exact)


@pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")
def test_a_fit_with_too_few_digits_for_differences_gets_the_gradient():
    y, x = np.random.default_rng(0).normal(size=(2, 1000))
    x[0] = 9e5
    fit = rd.fit(y, x, h=1e6)
    assert measure_influence(fit, exact=False).scores.equals(fit.influence().scores)

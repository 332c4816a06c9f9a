"""Honest inference with fixed effects, against a regression on indicators."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rdted_jax as rd


def sample(seed, n=600, groups=40):
    """The groups differ in their scores, so their effects would bias a fit without them."""
    rng = np.random.default_rng(seed)
    group = rng.integers(0, groups, n)
    x = np.clip(np.linspace(-0.6, 0.6, groups)[group] + rng.normal(0, 0.25, n), -1, 1)
    y = (x >= 0) * (1 - x) + np.abs(x) ** 3 + rng.normal(0, 3, groups)[group]
    return x, y + rng.normal(0, 0.3, n), group, rng


def row_weights(x, group, further, weights, h, p):
    """Those of the jump in each coefficient."""
    powers = np.vander(x, p + 1, increasing=True)
    design = np.column_stack([powers * (x >= 0)[:, None], powers, further, np.eye(40)[group]])
    root = np.sqrt(weights * np.maximum(1 - abs(x) / h, 0))
    return np.linalg.pinv(design * root[:, None], rcond=1e-11)[: p + 1] * root


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(("treated", "sign"), [("above", 1), ("below", -1)])
def test_estimates_and_worst_biases_are_those_of_the_indicators(p, treated, sign):
    x, y, group, rng = sample(0)
    z, w = rng.normal(size=600), rng.lognormal(0, 0.3, 600)
    options = dict(covariates=z, weights=w, fixed_effects=group, treated=treated)
    fit = rd.honest(y, x, h=0.7, bound=2, p=p, **options)
    a = sign * row_weights(x, group, z, w, 0.7, p)
    assert_allclose(fit.estimate, a[:2] @ y, 1e-8)
    t = np.linspace(0, 0.7, 4001)[:, None]
    spikes = [np.maximum(side * x - t, 0) ** p / p for side in (-1, 1)]
    kernels = [spike @ a.T for spike in spikes]
    assert_allclose(
        fit.max_bias, 2 * sum(np.trapezoid(abs(k), t, axis=0) for k in kernels)[:2], 2e-3
    )
    # Away from the cutoff the bound may be generous, but never short.
    band, at = fit.band(0.3), 0.3 ** np.arange(p + 1)
    truth = sign * np.maximum(0.3 - t[:, 0], 0) ** p / p
    worst = np.trapezoid(abs(kernels[1] @ at - truth) + abs(kernels[0] @ at), t[:, 0])
    assert (
        0.995 < band._parts(np.array([0.3]))[2][0] / (worst + 0.3 ** (p + 1) / (2, 6)[p - 1]) < 1.1
    )


def test_a_kernel_that_changes_its_sign_counts_in_full():
    x, y, group, _ = sample(162, 70)
    a, t = row_weights(x, group, np.ones(70), np.ones(70), 0.9, 1), np.linspace(0, 0.9, 4001)
    kernels = [np.maximum(side * x - t[:, None], 0) @ a[0] for side in (-1, 1)]
    worst = sum(np.trapezoid(abs(k), t) for k in kernels)
    assert worst > 1.02 * sum(abs(np.trapezoid(k, t)) for k in kernels)
    fit = rd.honest(y, x, h=0.9, bound=1, p=1, fixed_effects=group)
    assert fit.max_bias[0] == pytest.approx(worst, rel=5e-3)


def test_the_groups_effects_change_nothing():
    x, y, group, rng = sample(1)
    taken = 1.0 * (rng.random(600) < 0.2 + 0.6 * (x >= 0))
    for options in ({}, {"cluster": group}, {"treatment": taken}):
        first, second = (
            rd.honest(y + shift * np.cos(group), x, fixed_effects=group, **options).tidy()
            for shift in (0, 50)
        )
        assert_allclose(first, second, rtol=1e-5)


def test_every_entry_point_gives_the_same():
    x, y, group, _ = sample(2)
    fit = rd.fit(y, x, fixed_effects=group)
    expected = rd.honest(y, x, fixed_effects=group).tidy()
    assert_allclose(fit.honest().tidy(), expected)
    assert_allclose(rd.from_json(fit.to_json()).honest().tidy(), expected)
    with jax.enable_x64():
        traced = rd.core.honest(y, x, fixed_effects=group, num_groups=40)
    assert_allclose([traced.lower, traced.upper], expected[["lower", "upper"]].T, 1e-6)
    with pytest.raises(rd.EstimationError, match="fixed effects"):
        rd.honest(y, x, fixed_effects=x >= 0)


@pytest.mark.slow
@pytest.mark.parametrize("clustered", [False, True])
def test_it_covers_at_the_worst_curve(clustered):
    covered = []
    for seed in range(300):
        x, y, group, _ = sample(seed, 1000, 100)
        fit = rd.honest(y, x, fixed_effects=group, bound=6, cluster=group if clustered else None)
        (low, high), region = fit.effect_set()[0], fit.region()
        covered.append([low < 1 < high, region.contains(1, -1)])
    print(np.mean(covered, axis=0))
    assert np.mean(covered, axis=0).min() > 0.925

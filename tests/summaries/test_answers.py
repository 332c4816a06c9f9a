"""The summary's four answers, and the captions of figures."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import rdted_jax as rd
from rdted_jax.cli import main
from tests.support import data, flawed

pytestmark = pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")


def said(fit, detail=False):
    """The summary on one line, without the column of questions."""
    return " ".join(
        re.sub(r"(?m)^(How f.{12}|hold\?|Does it change\?)", "", fit.summary(detail)).split()
    )


def test_the_senate(senate):
    text = said(rd.fit("y", "x", data=senate))
    for words in (
        "It stays above zero",
        "[3.72, 11.32], at h = 26.9",
        "a third derivative 5.7 times what the data suggest",
        "No concern was raised",
        "No trend is found: its change per unit of x (the TED) lies in [-0.376, 1.040]",
        "positive for x from -5.5 to 10.4 (27% of rows)",
        "at 10.4 from the cutoff it could be 63 off the line (8.5 times the effect)",
        "positive for x from -1.9 to 2.6 (8% of rows)",
    ):
        assert words in text
    mirrored = said(rd.fit(-senate.y, 50 - senate.x, 50, treated="below"))
    assert "stays below zero" in mirrored and "negative for x from 39.6 to 55.5 (27%" in mirrored


def test_stretches_are_in_the_units_of_x(senate):
    rows = senate.dropna(subset="y")
    days = pd.Timestamp("2020-03-15") + pd.to_timedelta(rows.x, "D")
    text = said(rd.fit(rows.y, days, "2020-03-15"))
    assert "from 2020-03-10 to 2020-03-25 (27%" in text and "per day (the TED)" in text
    months = pd.Series(pd.Period("2020-03", "M") + np.floor(rows.x).astype(int).to_numpy())
    text = said(rd.fit(rows.y.to_numpy(), months, "2020-03"))
    assert re.search(r"from 2019-\d\d to 202[01]-\d\d \(", text) and "per month" in text
    shifted = rows.assign(limit=50.0 + rows.index % 2, age=lambda d: d.x + d.limit)
    assert "for age less limit from -5.5 to 10.4" in said(rd.fit("y", "age", "limit", data=shifted))
    assert "for age from 63.1 to 67.6" in " ".join(
        rd.honest("y", "age", 65, data=rows.assign(age=rows.x + 65), window=17.75).summary().split()
    )


def test_the_two_intervals_may_disagree_either_way(senate):
    fit = rd.fit(senate.y - 4 * (senate.x >= 0), senate.x)
    text = said(fit.with_bound(0.02))
    times = fit.honest(0.02).tidy().breakdown_bound["effect"] / 0.02
    assert times < 1 and "disagree about zero" in text and f"under {times:.2g} times" in text
    narrow = rd.fit("y", "x", data=senate, h=0.9)
    assert narrow.tidy().lower["effect"] < 0 and "disagree about zero" in said(narrow)
    assert "Zero cannot be ruled out" in said(rd.fit(senate.y - 7 * (senate.x >= 0), senate.x))


def test_an_honest_band_without_a_sign_and_a_sliver_are_explained(senate):
    def shifted(by):
        return rd.fit(senate.y - by * (senate.x >= 0), senate.x)

    fit = shifted(3)
    assert fit.honest().tidy().lower["effect"] > 0 and not fit.honest().band().excludes_zero()
    assert "known nowhere. It is wider than the honest interval" in said(fit)
    assert "allows 2.3 times the bound" in said(fit)
    edge = fit.honest().band()
    fit = shifted(3 + edge.at(np.linspace(-1, 1, 999))[0].max() - 1e-3)
    (sliver,) = fit.honest().band().excludes_zero()
    assert sliver.share * fit.n < 10 and "only on a sliver" in said(fit)


def test_a_trend_and_a_line_that_the_data_support():
    x, noise = np.random.default_rng(0).uniform(-1, 1, (2, 20_000))
    for sign, way in ((1, "rises"), (-1, "falls")):
        text = said(rd.fit((x >= 0) * (9 + sign * x) + noise / 9, x))
        assert f"It {way} with x" in text and "its curvature would take it at most" in text
        assert "cannot tell" not in text and "lies outside" not in text


def test_an_estimate_outside_its_interval():
    fit = rd.fit(**flawed.bent(np.random.default_rng(0)), h=0.5)
    assert fit.estimate[0] < fit.tidy().lower["effect"]
    assert f"The estimate, {fit.estimate[0]:.4f}, lies outside this interval" in said(fit)


def test_a_fuzzy_summary_shows_the_reduced_form_and_fits_a_screen(senate):
    options = dict(data=data.simulated(), weights="w", cluster="g", covariates=["z1", "z2"])
    fit = rd.fit("y", "x", treatment="t", **options)
    sharp = rd.fit("y", "x", h=fit.h, b=fit.b, **options).tidy().loc["effect"]
    row = next(line for line in fit.summary().splitlines() if line.startswith("Reduced form"))
    assert_allclose(np.array(row.split()[2:5], float), sharp[:3], rtol=1e-5)
    assert "(the reduced form)" in said(fit) and "the paper" not in said(fit, detail=True)
    assert not fit.concerns and len(fit.summary().splitlines()) <= 30


@pytest.mark.parametrize("adjust", [{"covariates": "z"}, {"covariates": "z", "fixed_effects": "g"}])
def test_the_dots_show_the_jump_that_the_lines_do(adjust):
    rng = np.random.default_rng(0)
    x, g = rng.uniform(-1, 1, 20_000), rng.integers(0, 40, 20_000)
    z = 5 * rng.normal(size=20_000) + 3 * (x >= 0)
    y = 7 + (x >= 0) + z / 2 + ("fixed_effects" in adjust) * g + rng.normal(size=20_000) / 9
    ax = rd.fit("y", "x", data=pd.DataFrame(dict(y=y, x=x, z=z, g=g)), h=0.4, **adjust).plot("data")
    dots = ax.collections[0].get_offsets()
    for line, side in zip(ax.lines[:2], (dots[:, 0] < 0, dots[:, 0] >= 0), strict=True):
        assert np.abs(dots[side, 1] - line.get_ydata().mean()).max() < 0.06
    assert dots[:, 1].mean() == pytest.approx(y.mean(), abs=0.2)
    plt.close("all")


def test_the_gap_in_a_fuzzy_set_is_not_shaded():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 2000)
    taken = np.argsort(np.argsort(x)) % 3 == 0
    honest = rd.honest(3 * (x >= 0) + rng.normal(size=2000), x, treatment=taken, bound=1, h=0.5)
    (_, low), (high, _) = honest.effect_set()
    ax = honest.plot("effect")

    def is_shaded(effect):
        paths = (path for collection in ax.collections for path in collection.get_paths())
        return any(path.contains_point((honest.bound, effect)) for path in paths)

    assert not is_shaded((low + high) / 2) and is_shaded(low - 2) and is_shaded(high + 2)
    plt.close("all")


def test_figures_take_a_title_and_labels(senate, senate_csv):
    fit, odd = rd.fit("y", "x", data=senate), r"$\oops{$"
    figure = fit.plot(title=odd, xlabel="Margin", ylabel="Vote")
    figure.draw_without_rendering()
    assert figure.get_suptitle() == odd
    assert [ax.get_xlabel() for ax in figure.axes] == ["Margin", "Effect", "Margin"]
    assert [ax.get_ylabel() for ax in figure.axes][:2] == ["Vote", "TED"]
    assert [ax.get_ylabel() for ax in fit.donut().plot(ylabel=["a", "b"]).axes] == ["a", "b"]
    honest = fit.honest()
    for result in (
        fit.band(),
        fit.region(),
        honest.band(),
        honest.region(),
        rd.bins(senate.y, senate.x),
        rd.density_test(senate.x),
    ):
        ax = result.plot(title="T", xlabel=odd, ylabel="Y")
        assert (ax.get_title("left"), ax.get_xlabel(), ax.get_ylabel()) == ("T", odd, "Y")
    with pytest.raises(rd.InputError, match="Did you mean 'xlabel'"):
        fit.band().plot(xlable="x")
    with pytest.raises(rd.InputError, match="each of the 3 panels"):
        fit.plot(xlabel=["a"])
    path = senate_csv.with_name("a.svg")
    words = ["fit", str(senate_csv), "--y=y", "--x=x", "--detail", f"--plot={path}", "--title=Mine"]
    assert "Breakdown M" in CliRunner().invoke(main, words).stdout and "Mine" in path.read_text()
    plt.close("all")

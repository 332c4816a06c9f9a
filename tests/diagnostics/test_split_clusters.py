"""What a fit says when summing its clusters whole would change its standard error."""

import io

import numpy as np
import pytest
from click.testing import CliRunner

import rdted_jax as rd
from rdted_jax.cli import main
from tests.support import data

pytestmark = pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")
RNG = np.random.default_rng(0)
X, CLUSTER, NOISE = RNG.uniform(-1, 1, 2000), RNG.integers(0, 50, 2000), RNG.normal(size=2000)
SHOCK = RNG.normal(size=50)[CLUSTER]
PARTING = (X >= 0) + NOISE / 2 + np.sign(X) * SHOCK  # a cluster's sides move apart


def fit(y, **options):
    return rd.fit(y, X, cluster=CLUSTER, h=0.99, **options)


def flat(text):
    return " ".join(text.split())


def test_a_much_larger_error_is_a_concern_that_whole_clusters_lift():
    split, whole = fit(PARTING), fit(PARTING, whole_clusters=True)
    [concern], errors = split.concerns, [f"{fit.cov[0, 0] ** 0.5:.3g}" for fit in (whole, split)]
    assert (
        concern.code == "split_clusters" and "is {} and not {}".format(*errors) in concern.message
    )
    assert (split.tidy().withheld == "split_clusters").all() and split.band().withheld
    assert flat(split.summary()).count("span the cutoff, and") == 1
    assert not whole.concerns and "Clusters: cluster, whole (" in flat(whole.summary())
    assert rd.from_json(split.to_json()).summary() == split.summary()
    assert rd.from_json(whole.to_json()).settings.whole_clusters


def test_a_much_smaller_error_is_only_remarked_on():
    split = fit((X >= 0) + NOISE / 9 + SHOCK)
    assert "split_clusters" not in [concern.code for concern in split.concerns]
    for text in (split.summary(), split.without_data().summary(), split._repr_html_()):
        assert "For that, set whole_clusters=True" in flat(text)


def test_nothing_is_said_where_little_changes():
    assert "whole" not in fit(X + NOISE).summary()
    for options in ({"fixed_effects": CLUSTER}, {"whole_clusters": True}):
        assert "span the cutoff" not in flat(fit(PARTING, **options).summary())


def test_the_limit_is_a_fifth():
    for size in np.geomspace(0.1, 1, 12):
        y = NOISE + size * np.sign(X) * SHOCK
        split, whole = fit(y), fit(y, whole_clusters=True)
        larger = whole.cov[0, 0] >= 1.2**2 * split.cov[0, 0]
        assert ("split_clusters" in [concern.code for concern in split.concerns]) == larger


def test_a_contrast_takes_clusters_whole_and_says_so():
    fits = {"a": fit(PARTING), "b": fit(X + NOISE)}
    paired, apart = (rd.joint(fits, independent=on).contrast("a", "b") for on in (False, True))
    assert not paired.withheld and "It takes each cluster whole" in paired.summary()
    assert [concern.code for concern in apart.withheld] == ["split_clusters"]
    whole = fit(PARTING - X - NOISE, whole_clusters=True, vce="cr2")
    assert paired.cov == pytest.approx(whole.cov)


def test_a_kink_has_the_option_and_the_concern():
    y = abs(X) * (1 + SHOCK) + NOISE / 99
    split, whole = (
        rd.kink(y, X, slope_change=2, cluster=CLUSTER, h=0.99, p=1, whole_clusters=on)
        for on in (0, 1)
    )
    assert whole.std_error > 1.2 * split.std_error
    assert "split_clusters" in [concern.code for concern in split.concerns] and not whole.concerns


def test_two_ways_on_the_senate_data_with_its_incomplete_rows(senate, senate_csv):
    holed = senate.assign(year=senate.year.mask((senate.x > 0) & (senate.index % 3 == 0)))
    fit = rd.fit("y", "x", data=holed, cluster=["state", "year"])
    assert "missing_rows" in [concern.code for concern in fit.concerns]
    assert "Clusters: state and year (the fewer has " in flat(fit.summary())
    assert "| Clustered by | state and year |" in rd.compare([fit.without_data()])
    assert "state and year" in rd.report(fit)
    line = ["fit", str(senate_csv), "--y", "y", "--x", "x", "--cluster", "state,yeer"]
    assert "no column 'yeer'. Did you mean 'year'?" in CliRunner().invoke(main, line).output


def test_the_command_takes_both():
    frame = data.crossed(np.random.default_rng(0)).assign(**{"a,t": lambda d: d.a})

    def cov(*flags):
        line = ["fit", "-", "--y", "y", "--x", "x", "--json", *flags]
        run = CliRunner().invoke(main, line, io.BytesIO(frame.to_csv(index=False).encode()))
        return pytest.approx(rd.from_json(run.stdout).cov)

    both = rd.fit("y", "x", data=frame, cluster=["a", "b"]).cov
    assert both == cov("--cluster", "a,b") and both == cov("--cluster", "a", "--cluster", "b")
    whole = rd.fit("y", "x", data=frame, cluster="a", whole_clusters=True).cov
    assert whole == cov("--cluster", "a,t", "--whole-clusters")  # that is one column's name

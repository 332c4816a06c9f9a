"""A fit taken from a sweep or a batch is judged as the same fit alone."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rdted_jax as rd
from tests.support import data, flawed

pytestmark = pytest.mark.filterwarnings("ignore::rdted_jax.RDWarning")
X, *NOISE = np.random.default_rng(3).uniform(-1, 1, (4, 2000))
Y = X + (X >= 0) + np.array(NOISE)


def test_a_narrow_member_has_its_degrees_of_freedom(backend):
    alone = rd.fit(Y[0], X, h=0.015)
    sweep = rd.sweep(Y[0], X, h=[0.015, 0.5], b=[0.015, 0.5], backend=backend)
    batch = rd.fit_many(Y, X, h=0.015, backend=backend)
    assert sweep.dof is None and batch.dof is None  # the batch itself pays nothing
    assert "few_dof" in [concern.code for concern in alone.concerns]
    for member in (sweep[0], batch[0], pickle.loads(pickle.dumps(batch))[0]):
        assert member.dof == pytest.approx(alone.dof)
        assert member.summary(detail=True) == alone.summary(detail=True)


@pytest.mark.parametrize(
    "design", [flawed.panel, flawed.bent, flawed.kink_only, flawed.clean_clusters, flawed.clean]
)
def test_a_member_has_the_concerns_of_its_data(design):
    given = design(np.random.default_rng(0))
    alone, (y, x) = rd.fit(**given), (given.pop("y"), given.pop("x"))
    assert rd.fit_many([y[::-1], y], x, **given)[1].concerns == alone.concerns
    assert (
        alone.sweep([alone.h], [alone.b])[0].concerns
        == rd.fit(y, x, h=alone.h, b=alone.b, **given).concerns
    )


def test_a_member_has_every_column_and_its_own_cutoff():
    frame = data.simulated(step=1).assign(y=lambda d: d.y.mask(d.index < 5))
    columns = dict(treatment=frame.t, weights=frame.w, cluster="id " + frame.g.astype(str))
    options = columns | dict(covariates=frame[["z1", "z2"]], at_cutoff="control", treated="below")
    member = rd.fit_many([frame.y] * 2, frame.x, [7, 0], **options)[1]
    alone = rd.fit(frame.y, frame.x, **options)
    assert (member.n, member.n_dropped, member.n_at_cutoff) == (1495, 5, alone.n_at_cutoff)
    assert_allclose(member.honest().cov, alone.honest().cov)


def test_the_test_of_equality_of_members_allows_for_small_samples():
    def tested(fits):
        return rd.joint(fits, independent=True).test_equal()

    alone, batch = [rd.fit(y, X, h=0.015) for y in Y], rd.fit_many(Y, X, h=0.015)
    assert tested(list(batch)).pvalue == pytest.approx(tested(alone).pvalue)
    old = [rd.from_json(fit.to_json()) for fit in rd.fit_many(Y, X, h=0.5)]
    old[1].dof = None  # as in a file that a member was once saved to
    with pytest.warns(rd.RDWarning, match=r"\(2\) has no degrees of freedom"):
        tested(old)


def test_a_member_of_changed_arrays_keeps_its_numbers_and_says_so():
    y = Y.copy()
    fits = rd.fit_many(y, X)
    before = fits[0]
    y[0], y[1] = y[2], np.nan
    assert before.honest().estimate == pytest.approx(rd.honest(Y[0], X).estimate)
    for i in (0, 1):
        assert not fits[i].has_data and "have been changed" in fits[i].warnings[-1]
        assert fits[i].estimate.tolist() == fits.estimate[i].tolist()
    assert fits[2].has_data

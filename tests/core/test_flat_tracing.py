"""A flat trace has the loops and the values of an ordinary one, and leaves nothing behind."""

from collections import Counter
from contextlib import nullcontext

import jax
import numpy as np
import pytest
from jax.extend.core import subjaxprs
from numpy.testing import assert_allclose

import rdted_jax as rd
from rdted_jax.core.arrays import ops, xp
from rdted_jax.core.arrays.flat_tracing import flat_tracing
from rdted_jax.engine import tasks

pytestmark = pytest.mark.usefixtures("x64")


def equations(jaxpr):
    return [*jaxpr.eqns, *(step for inner in subjaxprs(jaxpr) for step in equations(inner))]


def traced(function, *arguments, flat=True):
    def call(*arguments):
        with flat_tracing() if flat else nullcontext():
            return function(*arguments)

    steps = equations(jax.make_jaxpr(call)(*arguments).jaxpr)
    return Counter(step.primitive.name for step in steps), steps, jax.jit(call)


def doubled(x):
    return xp.where(x > 0, 2 * x, 1)  # which is jitted, and not inlined


@pytest.mark.parametrize(
    "name, function, expected",
    [
        ("scan", lambda x: ops.scan(lambda s, v: (doubled(s) + v, s), x[0], x)[1], [1, 3, 8]),
        ("scan", lambda x: ops.fori_loop(3, lambda _, s: doubled(s), x), [8, 16, 24]),
        ("scan", lambda x: ops.map_serially(doubled, x), [2, 4, 6]),
        ("while", lambda x: ops.while_loop(lambda s: doubled(s[0]) < 7, doubled, x, 9), [4, 8, 12]),
        ("while", lambda x: ops.while_loop(lambda s: s < 3, lambda s: s + 1, 0, 9) * x, [3, 6, 9]),
        ("cond", lambda x: ops.cond(True, lambda: doubled(x), lambda: doubled(-x)), [2, 4, 6]),
        ("jit", lambda x: ops.jit(doubled, ())(x), [2, 4, 6]),
    ],
)
def test_each_construct_stays_one_operation_with_a_flat_body(name, function, expected):
    x = np.array([1.0, 2, 3])
    counts, steps, run = traced(lambda x: doubled(function(x)), x)
    assert counts[name] == 1 and counts["jit"] == (name == "jit")
    assert len({hash(step.source_info.traceback) for step in steps}) == 1
    assert_allclose(run(x) / 2, expected)


@pytest.mark.parametrize("design", ["fuzzy", "clustered", "covariate"])
def test_no_loop_of_a_fit_is_unrolled(design):
    frame = rd.draw(design, 2000).rename(columns={"z1": "covariates"})
    columns = {name: frame[name] for name in frame if name != "z2"}
    fit = rd.fit(**columns, small_sample=True, backend="numpy")
    config = fit.dataset.config(fit.settings)

    def run(data, params):
        return tasks.fit_one(data, params, selector="both", config=config)

    given = fit.dataset.data, fit.settings.params()
    flat, usual = (traced(run, *given, flat=is_flat)[0] for is_flat in (True, False))
    assert all(flat[name] == usual[name] for name in ("scan", "while", "cond"))
    assert flat["scan"] and flat["jit"] < usual["jit"] / 5


def test_an_error_comes_out_as_it_was_raised_and_ends_the_flat_trace():
    with pytest.raises(rd.InputError) as caught, flat_tracing():
        raise rd.InputError("No.")
    assert caught.value.__cause__ is None and not jax.config.jax_disable_jit
    counts, steps, _ = traced(lambda x: ops.map_serially(doubled, x), np.ones(5), flat=False)
    assert counts["jit"] == 1 and len({hash(step.source_info.traceback) for step in steps}) > 1

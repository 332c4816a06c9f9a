"""Run in a new process: every `core` function and its gradient on four CPU devices.

`trace` stops short of compiling, which takes minutes. Wrong sharding types show before that.
"""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

import rdted_jax as rd
from rdted_jax import core

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)

RNG = np.random.default_rng(0)
X, NOISE, Z = RNG.uniform(-1, 1, (3, 4, 256))
Y, CODES = X + (X >= 0) + NOISE / 3, np.arange(256) % 16
CASES = {}


def case(function):
    CASES[function.__name__] = function


@case
def plain(shared, y, x):
    h, b, _ = core.select_bandwidth(y, x, bwselect="both")
    fit = core.estimate(y, x, shared * h, b)
    edge = core.band(fit.estimate_bc, fit.cov, 0.1, -0.3, 0.3, dof=fit.dof).lower
    critical = core.critical_value(core.band_angle(fit.cov, -1, 1), shared / 20)
    bound = core.region_critical_value(shared / 20, fit.dof)
    return edge + critical + bound + core.wald(fit.estimate_bc, fit.cov) / 100


@case
def options(shared, y, _x):
    """Only the outcome is split over the devices."""
    given = dict(treatment=(X[0] >= 0) + Z[1] / 5, covariates=Z[0], weights=shared + Z[2] / 2)
    fit = core.estimate(y, X[0], 0.8, cluster=CODES, vce="cr2", **given)
    within = core.estimate(y, X[0], 0.8, fixed_effects=CODES, cluster=CODES // 2)
    return fit.std_error[1] + within.std_error[0]


@case
def kink(shared, y, x):
    return core.kink(y, x, 0.8, slope_change=shared).std_error


@case
def moderate(shared, y, x):
    fit = core.moderate(y, x, Z[0], 0.8 * shared, treatment=(x >= 0) + Z[1] / 5)
    return fit.std_error[1] + fit.split_bc[1]


@case
def honest(shared, y, x):
    fit = core.honest(y, x, alpha=shared / 20)
    edge = core.honest_band(fit, 0.1, -0.3, 0.3).lower
    return fit.lower[0] + core.honest_pvalue(fit, 1.0, 0.0) + edge


def check(name, run):
    each = jax.vmap(CASES[name], (None, 0, 0))

    def with_gradient(function):
        return jax.jit(jax.value_and_grad(lambda *given: jnp.sum(function(*given)), (0, 1)))

    expected = with_gradient(each)(1.0, Y, X) if run else None
    mesh = jax.make_mesh((4,), ("d",), (AxisType.Explicit,))
    y, x = jax.device_put((Y, X), NamedSharding(mesh, P("d")))
    mapped = jax.shard_map(each, mesh=mesh, in_specs=(P(), P("d"), P("d")), out_specs=P("d"))
    with jax.set_mesh(mesh):
        for function in (mapped, each):
            traced = with_gradient(function).trace(1.0, y, x)
            assert traced.out_info[1][1].sharding.spec[0] == "d"
            if run:
                found = traced.lower().compile()(1.0, y, x)
                jax.tree.map(partial(assert_allclose, rtol=1e-7, atol=1e-10), found, expected)


def check_layouts():
    """Without `jit` or a mesh in context, and with one dataset's rows split."""
    mesh = jax.make_mesh((4,), ("d",), (AxisType.Explicit,))
    split = NamedSharding(mesh, P("d"))

    def fit(y, x):
        one = core.estimate(y, x, 0.8)
        return core.band(one.estimate_bc, one.cov, 0.1, -0.3, 0.3).lower

    expected = jax.vmap(fit)(Y, X)
    found = jax.vmap(fit)(*jax.device_put((Y, X), split))
    assert_allclose(found, expected, rtol=1e-9)
    assert [shard.data.shape for shard in found.addressable_shards] == [(1,)] * 4
    assert_allclose(fit(*jax.device_put((Y[0], X[0]), split)), expected[0], rtol=1e-9)
    whole = jax.shard_map(fit, mesh=mesh, in_specs=P(), out_specs=P())
    assert_allclose(jax.jit(whole)(Y[0], X[0]), expected[0], rtol=1e-9)
    with jax.set_mesh(mesh):  # the front door is not bound by its caller's mesh
        assert_allclose(
            rd.fit(Y[0], X[0], h=0.8, backend="jax").cov, core.estimate(Y[0], X[0], 0.8).cov
        )
        assert len(rd.draw("dgp2", n=50)) == 50


if __name__ == "__main__":
    action, *names = sys.argv[1:]
    for name in names:
        check_layouts() if name == "layouts" else check(name, {"run": True, "trace": False}[action])
        print(name, "passed", flush=True)

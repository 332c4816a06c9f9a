"""The axes that the core's result types declare are those that they have."""

from dataclasses import replace
from typing import get_args, get_type_hints

import numpy as np

import rdted_jax as rd
from rdted_jax.core.arrays import using_numpy
from rdted_jax.core.fitting.both_sides import fit_both_sides
from rdted_jax.core.fitting.estimator import local_jumps
from rdted_jax.core.fitting.fast.polynomials import local_fit
from rdted_jax.core.pipeline import prepare_given, run_fit
from rdted_jax.core.sample.windows import open_windows
from rdted_jax.core.traced_params import TracedParams
from tests.support import data
from tests.support.options import EVERYTHING


def declared(hint):
    notes = [
        option.__metadata__[0]
        for option in (hint, *get_args(hint))
        if hasattr(option, "__metadata__")
    ]
    return notes[0].split() if notes else None


def test_each_axis_has_one_size_within_a_record():
    checked = 0
    for options in (EVERYTHING, {"treatment": "t"}):
        fit = rd.fit("y", "x", data=data.simulated(), h=40, p=2, neighbors=5, **options)
        params, config = (
            TracedParams.unpack(fit.settings.params()),
            fit.dataset.config(fit.settings),
        )
        with using_numpy():
            table, _ = prepare_given(fit.dataset.data, params, config)
            windows = open_windows(table, np.full((3, 2), 0.5), config.q, config)
            results = [
                params,
                table.sample,
                windows,
                local_fit(table, windows, 0, config.p, config),
            ]
            rows = table.sample._replace(group=np.arange(table.sample.length) % 7)
            within = fit_both_sides(rows, np.ones(2), 2, replace(config, groups=7))
            local = local_jumps(table, params, config)
            results += [within, local, *table.clusters, *table.sample.units(config)]
            results += [local.jumps.scores] if config.clusters else []
            results += [
                run_fit(fit.dataset.data, params, "mserd", config),
                fit.honest().core_estimate,
            ]
        for result in (*results, fit.jumps):
            sizes = {"side": 2, "term": 2}
            for name, hint in get_type_hints(type(result), include_extras=True).items():
                value = getattr(result, name)
                if (axes := declared(hint)) is not None and not (value is None or callable(value)):
                    for axis, size in zip(axes, np.shape(value), strict=True):
                        assert sizes.setdefault(axis, size) == size, (type(result), name, axis)
                        checked += 1
    assert checked > 190

"""Intervals that hold at all the bandwidths of a sweep at once."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from rdted_jax.analysis.effect.batch import LIGHTEST_FIT, withheld_marks
from rdted_jax.analysis.inference.wald import level_of
from rdted_jax.codes import Claim
from rdted_jax.core.fitting.paths import Step
from rdted_jax.core.inference.uniform_band import tube_critical_value, tube_tail
from rdted_jax.engine import tasks
from rdted_jax.engine.backend import fit_cost
from rdted_jax.engine.runner import NUMPY, Call, Rows
from rdted_jax.errors import EstimationError
from rdted_jax.results.batch import SweepRecord, marked_for
from rdted_jax.results.inference import LEAST_DOF, Inference
from rdted_jax.results.uniform import UniformSweep

_ANCHORS = 41  # on a finer grid, f is counted at only so many points


def uniform_sweep(sweep: SweepRecord, alpha: float | None) -> UniformSweep:
    """Take the grid as a path, whose length gives one level at which all its points hold."""
    level = level_of(sweep.settings.alpha, alpha)
    if not len(path := _path(sweep)):
        raise EstimationError("No bandwidth of this sweep could be fitted.")
    steps = _steps(sweep, np.stack([sweep.h, sweep.b], axis=1)[path])
    length = np.arccos(np.minimum(np.abs(steps.correlation[1:]), 1)).sum(axis=0)
    # Bonferroni's bound holds too, and is the better one on a few distant points.
    critical = NUMPY(tube_critical_value, length, np.full(2, level), None)
    critical = np.minimum(critical, -scipy.special.ndtri(level / 2 / len(path)))

    dof, variance = np.full(len(sweep), np.nan), np.diagonal(sweep.cov, axis1=1, axis2=2).copy()
    dof[path] = np.maximum(np.asarray(steps.dof), LEAST_DOF)
    variance[path] = np.maximum(variance[path], steps.variance)
    columns: dict[str, Any] = {
        f"{name}_{side}": getattr(sweep, name)[:, j]
        for name in ("h", "b")
        for j, side in enumerate(("left", "right"))
    }
    marks = withheld_marks(sweep, small_sample=True)
    last = {"dof": dof, "status": sweep.status} | ({} if marks is None else {"withheld": marks})
    untested = marked_for(pd.DataFrame(last), Claim.TESTS)
    for j, term in enumerate(("effect", "ted")):
        values = sweep.estimate[:, j], sweep.estimate_bc[:, j], variance[:, j]
        one = Inference.of(*values, 2 * scipy.special.ndtr(-critical[j]), dof)
        size = np.minimum(-scipy.special.ndtri(one.pvalue / 2), 1e3)
        tail = np.minimum(NUMPY(tube_tail, size, length[j], None), len(path) * one.pvalue)
        columns |= {term: one.estimate, f"{term}_bc": one.estimate_bc}
        columns |= {
            f"{term}_{name}": getattr(one, name) for name in ("std_error", "lower", "upper")
        }
        columns[f"{term}_pvalue_adjusted"] = np.where(
            untested, np.nan, np.clip(tail, one.pvalue, 1)
        )
    return UniformSweep(level, critical, sweep.b_rule, pd.DataFrame(columns | last))


def _path(sweep: SweepRecord) -> np.ndarray:
    """The points that could be fitted, by h; along b it goes to and fro, for short steps."""
    points = np.flatnonzero(sweep.status == 0)
    h, b = sweep.h[points].sum(axis=1), sweep.b[points].sum(axis=1)
    turn = np.unique(h, return_inverse=True)[1] % 2
    return points[np.lexsort((np.where(turn, -b, b), h))]


def _steps(sweep: SweepRecord, grid: np.ndarray) -> Step:
    dataset, settings, knobs = sweep._dataset, sweep.settings, sweep.settings.knobs()
    spec = dataset.spec(settings)
    from_sums = dataset.variance_in_table(spec) and not spec.fuzzy
    spec = replace(spec if from_sums else dataset.spec(settings.calibrated()), small_sample=False)
    rows = 0 if from_sums else dataset.length
    cost = len(grid) * fit_cost(spec, rows, 1) / fit_cost(spec, dataset.length, 1)
    runner = dataset.runner("uniform", spec, cost / 2)
    widest = settings.at(*grid.max(axis=0)).knobs()
    table, _ = runner.hold(tasks.prepare_points, dataset.data_for(runner), widest, spec=spec)
    if not from_sums:
        return runner(tasks.path_steps, table, knobs, grid, spec=spec)

    def mapped(task: Any, items: np.ndarray, weight: int) -> Any:
        def run(call: Call, part: Rows) -> Any:
            return call(task, table, knobs, items[part], spec=spec)

        return runner.in_chunks(run, len(items), max(weight, LIGHTEST_FIT))

    steps: Step = mapped(tasks.pair_steps, np.stack([grid, np.roll(grid, 1, axis=0)], axis=1), 0)
    count = partial(mapped, tasks.dof_at_points, weight=dataset.length)
    if len(grid) <= _ANCHORS or (np.diff(grid, axis=0) < 0).any():
        return steps._replace(dof=count(grid))
    # f grows with the bandwidths, so a point between two anchors takes the lesser of theirs.
    place, sizes = np.arange(len(grid)), np.log(grid.sum(axis=(1, 2)))
    anchors = np.searchsorted(sizes, np.linspace(sizes[0], sizes[-1], _ANCHORS))
    anchors = np.unique(np.append(anchors[:-1], place[-1]))
    known, below = count(grid[anchors]), np.searchsorted(anchors, place, "right") - 1
    return steps._replace(dof=np.minimum(known[below], known[np.searchsorted(anchors, place)]))

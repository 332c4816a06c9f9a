"""`UniformSweep`: inference that is adjusted for a search over bandwidths.

The t-statistics along the grid form a path on the unit sphere. The length of that path gives a
critical value at which the intervals of all its points hold at once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import scipy

from rdted_jax.codes import Claim
from rdted_jax.core.fitting.paths import Step
from rdted_jax.core.inference.uniform_band import tube_critical_value, tube_tail
from rdted_jax.engine import tasks
from rdted_jax.engine.backend import fit_cost
from rdted_jax.engine.runner import NUMPY, Call, Rows
from rdted_jax.errors import EstimationError
from rdted_jax.estimation.inference import LEAST_DOF, Inference
from rdted_jax.estimation.result_bases import Sealed
from rdted_jax.estimation.wald import alpha_or_default
from rdted_jax.signatures import public
from rdted_jax.sweeps.batches import LIGHTEST_FIT
from rdted_jax.sweeps.table import rows_withholding, withheld_marks
from rdted_jax.typeset.formats import Text, number, p_equals, percent, wrapped

if TYPE_CHECKING:
    from rdted_jax.sweeps.result import Sweep

_ANCHORS = 41  # on a finer grid, the degrees of freedom are computed at only so many points
_BIAS_CAVEAT = (
    "Uniform intervals allow for the search, but not for bias: at a wide h the estimate can be far "
    "from the truth, and its interval with it."
)


@public
@dataclass(frozen=True, eq=False, repr=False)
class UniformSweep(Sealed):
    """Intervals that hold at all bandwidths of a sweep at once, for each term on its own.

    `Sweep.uniform` returns it. The adjustment for bandwidth snooping follows Armstrong and Kolesár
    (2018). The intervals cover the expectation of each bandwidth's estimate, bias included.

    Attributes:
        alpha: One minus the level of the intervals.
        critical_value: For the (effect, TED), on the normal scale. Each point turns it into a t
            quantile with its own degrees of freedom.
        b_rule: How the sweep chose b, in words.

    Examples:
        >>> import rdted_jax as rd
        >>> sweep = rd.sweep("y", "x", data=rd.draw("dgp2", n=2000), h=[0.2, 0.3, 0.4])
        >>> bool((sweep.uniform().critical_value > 1.96).all())
        True
    """

    _INTERNAL: ClassVar[tuple[str, ...]] = ("sentences",)

    alpha: float
    critical_value: np.ndarray
    b_rule: str
    _table: pd.DataFrame

    @property
    def pvalue(self) -> np.ndarray:
        """For the (effect, TED): the least p-value on the grid, adjusted for the search.

        It is NaN if the test is withheld at every point.
        """
        return self._table[["effect_pvalue_adjusted", "ted_pvalue_adjusted"]].min().to_numpy()

    def tidy(self) -> pd.DataFrame:
        """Return a row per point, with the uniform intervals and the adjusted p-values."""
        return self._table.copy()

    def summary(self) -> str:
        """Say at which bandwidths each term's interval excludes zero."""
        return Text(wrapped(self.sentences()))

    def __repr__(self) -> str:
        return str(self.summary())

    def sentences(self) -> list[str]:
        """Return the sentences of the summary, which the report shows too."""
        fitted = int((self._table.status == 0).sum())
        bandwidths = "bandwidths" if fitted > 1 else "bandwidth"
        opening = (
            f"Allowing for the search over {fitted:,} {bandwidths}, with "
            f"{percent(self.alpha)} intervals that hold at all of them at once:"
        )
        return [
            opening,
            self._term_sentence("effect", "The effect"),
            self._term_sentence("ted", "The TED"),
            f"{self.b_rule} {_BIAS_CAVEAT}",
        ]

    def _term_sentence(self, term: str, name: str) -> str:
        table = self._table.dropna(subset=f"{term}_pvalue_adjusted")
        if table.empty:
            return f"{name} is not tested, since a concern withholds the test at every bandwidth."
        h = (table.h_left + table.h_right) / 2
        clauses = []
        for sign, rows in (
            ("positive", table[f"{term}_lower"] > 0),
            ("negative", table[f"{term}_upper"] < 0),
        ):
            if rows.any():
                ends = dict.fromkeys(number(end, 3) for end in (h[rows].min(), h[rows].max()))
                where = f"h between {' and '.join(ends)}" if len(ends) > 1 else f"h = {min(ends)}"
                clauses.append(f"{sign} at {rows.sum():,} of them (with {where})")
        signs = f"is {' and '.join(clauses)}" if clauses else "cannot be told from zero at any"
        return f"{name} {signs}; adjusted {p_equals(table[f'{term}_pvalue_adjusted'].min())}."


def uniform_sweep(sweep: Sweep, alpha: float | None) -> UniformSweep:
    """Return the intervals and p-values of a sweep, adjusted for the search over its grid."""
    level = alpha_or_default(sweep.settings.alpha, alpha)
    if not len(path := _path(sweep)):
        raise EstimationError("No bandwidth of this sweep could be fitted.")
    steps = _steps(sweep, np.stack([sweep.h, sweep.b], axis=1)[path])
    length = np.arccos(np.minimum(np.abs(steps.correlation[1:]), 1)).sum(axis=0)
    # Bonferroni's bound holds too, and is the better one on a few distant points.
    critical = NUMPY(tube_critical_value, length, np.full(2, level), None)
    critical = np.minimum(critical, -scipy.special.ndtri(level / 2 / len(path)))

    dof = np.full(len(sweep), np.nan)
    variance = np.diagonal(sweep.cov, axis1=1, axis2=2).copy()
    dof[path] = np.maximum(np.asarray(steps.dof), LEAST_DOF)
    variance[path] = np.maximum(variance[path], steps.variance)
    columns: dict[str, Any] = {
        f"{name}_{side}": getattr(sweep, name)[:, j]
        for name in ("h", "b")
        for j, side in enumerate(("left", "right"))
    }
    marks = withheld_marks(sweep, small_sample=True)
    last_columns = {"dof": dof, "status": sweep.status}
    if marks is not None:
        last_columns["withheld"] = marks
    untested = rows_withholding(pd.DataFrame(last_columns), Claim.TESTS)
    for j, term in enumerate(("effect", "ted")):
        pointwise_alpha = 2 * scipy.special.ndtr(-critical[j])
        inference = Inference.of(
            sweep.estimate[:, j], sweep.estimate_bc[:, j], variance[:, j], pointwise_alpha, dof
        )
        z_score = np.minimum(-scipy.special.ndtri(inference.pvalue / 2), 1e3)
        tail = np.minimum(NUMPY(tube_tail, z_score, length[j], None), len(path) * inference.pvalue)
        columns |= {term: inference.estimate, f"{term}_bc": inference.estimate_bc}
        columns |= {
            f"{term}_{name}": getattr(inference, name) for name in ("std_error", "lower", "upper")
        }
        columns[f"{term}_pvalue_adjusted"] = np.where(
            untested, np.nan, np.clip(tail, inference.pvalue, 1)
        )
    return UniformSweep(level, critical, sweep.b_rule, pd.DataFrame(columns | last_columns))


def _path(sweep: Sweep) -> np.ndarray:
    """Order the points that could be fitted by h, and to and fro along b for short steps."""
    points = np.flatnonzero(sweep.status == 0)
    h, b = sweep.h[points].sum(axis=1), sweep.b[points].sum(axis=1)
    turn = np.unique(h, return_inverse=True)[1] % 2
    return points[np.lexsort((np.where(turn, -b, b), h))]


def _steps(sweep: Sweep, grid: np.ndarray) -> Step:
    """Return each point's correlation with the one before, its variance and degrees of freedom."""
    dataset = sweep.dataset
    settings = sweep.settings
    params = settings.params()
    config = dataset.config(settings)
    from_sums = dataset.variance_in_table(config) and not config.fuzzy
    config = replace(
        config if from_sums else dataset.config(settings.calibrated()), small_sample=False
    )
    rows = 0 if from_sums else dataset.length
    cost = len(grid) * fit_cost(config, rows, 1) / fit_cost(config, dataset.length, 1)
    runner = dataset.runner("uniform", config, cost / 2)
    widest = settings.at(*grid.max(axis=0)).params()
    table, _ = runner.hold(tasks.prepare_points, dataset.data_for(runner), widest, config=config)
    if not from_sums:
        return runner(tasks.path_steps, table, params, grid, config=config)

    def mapped(task: Any, items: np.ndarray, weight: int) -> Any:
        def run(call: Call, part: Rows) -> Any:
            return call(task, table, params, items[part], config=config)

        return runner.in_chunks(run, len(items), max(weight, LIGHTEST_FIT))

    steps: Step = mapped(tasks.pair_steps, np.stack([grid, np.roll(grid, 1, axis=0)], axis=1), 0)
    dof_at = partial(mapped, tasks.dof_at_points, weight=dataset.length)
    if len(grid) <= _ANCHORS or (np.diff(grid, axis=0) < 0).any():
        return steps._replace(dof=dof_at(grid))
    # Degrees of freedom grow with the bandwidths, so a point takes the lesser of its two anchors'.
    indices = np.arange(len(grid))
    sizes = np.log(grid.sum(axis=(1, 2)))
    anchors = np.searchsorted(sizes, np.linspace(sizes[0], sizes[-1], _ANCHORS))
    anchors = np.unique(np.append(anchors[:-1], indices[-1]))
    anchor_dof = dof_at(grid[anchors])
    below = np.searchsorted(anchors, indices, "right") - 1
    return steps._replace(
        dof=np.minimum(anchor_dof[below], anchor_dof[np.searchsorted(anchors, indices)])
    )

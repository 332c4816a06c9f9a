"""Running a Monte Carlo study."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from rdted_jax.api.keywords import StudyOptions, spelled_out
from rdted_jax.errors import warn
from rdted_jax.options import Method
from rdted_jax.simulation.checkpoint import Checkpoint
from rdted_jax.simulation.chunks import chunk_size_for
from rdted_jax.simulation.dgps import Design, resolve_dgp
from rdted_jax.simulation.loop import run_study
from rdted_jax.simulation.plan import Request, make_plan
from rdted_jax.simulation.tally import Tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `simulate`. `settings` holds everything that decided it."""

    settings: dict[str, Any]
    _tally: Tally

    def table(self) -> pd.DataFrame:
        """Return a row per selector, metric and δ, with its Monte Carlo error and failures.

        A value is the mean over the replications that did not fail.
        """
        delta, place = self.settings["delta"], {name: j for j, name in enumerate(METRICS)}
        keys = [(place[c.metric], -1 if c.window is None else c.window) for c in self._tally.cells]
        order = sorted(range(len(keys)), key=keys.__getitem__)
        cells = [self._tally.cells[j] for j in order]
        return pd.DataFrame(
            {name: self.settings[name] for name in ("dgp", "n", "p")}
            | {
                "bwselect": [cell.bwselect for cell in cells],
                "metric": [cell.metric for cell in cells],
                "delta": [np.nan if cell.window is None else delta[cell.window] for cell in cells],
            }
            | {name: values[order] for name, values in self._tally.columns().items()}
        )

    def plot(self) -> Figure:
        """Draw coverage against the nominal level, and the sizes that pay for it."""
        from rdted_jax.display.figures.studies import plot_study

        return plot_study(self.table(), self.settings["alpha"])

    def __repr__(self) -> str:
        return self.table().to_string(index=False, na_rep="")


METRICS = (
    "region_coverage",
    "effect_coverage",
    "ted_coverage",
    "anderson_rubin_coverage",
    "band_coverage",
    "mise",
    "mse_left",
    "mse_right",
    "bias_effect",
    "bias_ted",
    "band_width",
    "region_area",
    "effect_length",
    "ted_length",
    "reject_effect",
    "reject_ted",
    "reject_joint",
    "h",
    "b",
    "bound",
    "dof",
)


@spelled_out(StudyOptions)
def simulate(
    dgp: Design,
    n: int = 1000,
    replications: int = 1000,
    seed: int = 0,
    *,
    method: Method = "paper",
    bound: float | None = None,
    bwselect: str | Sequence[str] = ("reg0",),
    delta: float | Sequence[float] = (0.05, 1, 5),
    effect: Callable[[Array], ArrayLike] | None = None,
    curvature: float = 0.0,
    ignore: Sequence[str] = (),
    chunk_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """Run a Monte Carlo study on all devices. The table depends only on the settings and the seed.

    Args:
        dgp: A name, a `DGP`, or a JAX function of (key, n) together with `effect`.
        n: Rows in each replication.
        replications: How many datasets to draw.
        seed: With a replication's index, all that its randomness depends on.
        method: The "paper"'s procedure, or the "honest" one with the defaults of `honest`.
        bound: The honest method's M; by default its rule, in each replication.
        bwselect: The selectors to compare. They are ignored if `h` is among the options.
        delta: Half-widths of the windows on which bands are scored.
        effect: The true effect as a JAX function of x, if `dgp` is a function.
        curvature: Score the band that is widened for |τ″| ≤ `curvature`.
        ignore: Columns of the DGP to leave out of the fits: covariates, cluster or weights.
        chunk_size: Replications that a device holds at once.
        checkpoint: A file to save progress in, and to resume from.
        progress: Whether to show a bar; by default once a run has proved long.
        **options: Those of `fit`, such as p, vce, small_sample, h or alpha.

    Example:
        >>> import rdted_jax as rd
        >>> table = rd.simulate("dgp2", replications=250).table()
        >>> bool(table.query("metric == 'region_coverage'").value.item() > 0.9)
        True
    """
    request = Request(n, replications, seed, bwselect, delta, curvature, ignore, method, bound)
    plan = make_plan(resolve_dgp(dgp, effect), request, options)
    size = chunk_size_for(plan, chunk_size)
    store = (
        None if checkpoint is None else Checkpoint(checkpoint, plan.settings, plan.fingerprint())
    )
    tally = run_study(plan, size, store, progress)
    if failed := int(tally.columns()["failed"].max()):
        warn(
            f"Up to {failed} of {plan.replications} replications failed, and are left out of the "
            "table's values. To see why, pass draw(dgp, n, seed, replication) to fit."
        )
    return Study(plan.settings, tally)

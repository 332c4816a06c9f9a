"""Running a Monte Carlo study."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import jax
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from rdted_jax.api.keywords import StudyOptions, spelled_out
from rdted_jax.engine.backend import heaviness
from rdted_jax.engine.chunks import chunk_size as default_chunk_size
from rdted_jax.engine.chunks import in_parallel
from rdted_jax.errors import warn
from rdted_jax.options import Method, whole_number
from rdted_jax.simulation import devices
from rdted_jax.simulation.checkpoint import Checkpoint
from rdted_jax.simulation.dgps import Design, resolve_dgp
from rdted_jax.simulation.drawing import traceable
from rdted_jax.simulation.plan import Plan, Request, make_plan
from rdted_jax.simulation.progress import progress_bar
from rdted_jax.simulation.step import Scores
from rdted_jax.simulation.tally import Tally

_SAVE_SECONDS = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `simulate`. `settings` holds everything that decided it."""

    settings: dict[str, Any]
    _tally: Tally

    def table(self) -> pd.DataFrame:
        """Return a row per selector, metric and δ, with its Monte Carlo error and failures.

        A value is the mean over the replications that did not fail.
        """
        cells, delta = self._tally.cells, self.settings["delta"]
        table = pd.DataFrame(
            {name: self.settings[name] for name in ("dgp", "n", "p")}
            | {
                "bwselect": [cell.bwselect for cell in cells],
                "metric": [cell.metric for cell in cells],
                "delta": [np.nan if cell.window is None else delta[cell.window] for cell in cells],
            }
            | self._tally.columns()
        )
        order = np.lexsort([table.delta.fillna(0), table.metric.map(METRICS.index)])
        return table.iloc[order].reset_index(drop=True)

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
    size = default_chunk_size(plan.length * heaviness(plan.spec))
    size = size if chunk_size is None else whole_number("chunk_size", chunk_size, 1)
    store = (
        None if checkpoint is None else Checkpoint(checkpoint, plan.settings, plan.fingerprint())
    )
    tally = _run(plan, size, store, progress)
    if failed := int(tally.columns()["failed"].max()):
        warn(
            f"Up to {failed} of {plan.replications} replications failed, and are left out of the "
            "table's values. To see why, pass draw(dgp, n, seed, replication) to fit."
        )
    return Study(plan.settings, tally)


def scored_chunks(plan: Plan, size: int, first: int = 0) -> Iterator[Scores]:
    """Return the scores of each replication from `first` on, in order, a chunk at a time."""
    mesh = devices.all_devices()

    def run_chunk(start: int) -> Scores:
        data = devices.DRAW(
            traceable(plan.dgp.draw),
            plan.seed,
            start,
            size=size,
            drawing=plan.drawing,
            mesh=mesh,
        )
        # Work that is queued on unfinished inputs would run on one thread.
        data = jax.block_until_ready(devices.PAD(jax.block_until_ready(data), length=plan.length))
        scores = devices.SCORE(
            plan.targets, data, selectors=plan.selectors, spec=plan.spec, mesh=mesh
        )
        return Scores(np.asarray(scores.values)[: plan.replications - start], scores.cells)

    starts = range(first, plan.replications, size * mesh.size)
    # Devices that communicate must all see the chunks in one order.
    return in_parallel(run_chunk, starts) if mesh.size == 1 else map(run_chunk, starts)


def _run(plan: Plan, size: int, store: Checkpoint | None, progress: bool | None) -> Tally:
    tally = Tally.empty() if store is None else store.load()

    chunks = scored_chunks(plan, size, tally.done)
    saved = -np.inf
    with progress_bar(progress, plan.dgp.name, plan.replications, tally.done) as bar:
        for scores in chunks:
            tally = tally.add(scores.values, scores.cells)
            bar.update(len(scores.values))
            if store and (
                tally.done == plan.replications or time.monotonic() > saved + _SAVE_SECONDS
            ):
                store.save(tally)
                saved = time.monotonic()
    return tally

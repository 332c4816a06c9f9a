"""One dataset at many bandwidths."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rdted_jax.analysis.batch import Fits, batch_notes
from rdted_jax.analysis.dataset import Dataset
from rdted_jax.analysis.fit import check_inputs, failure
from rdted_jax.analysis.notes import warn
from rdted_jax.analysis.result import Fit
from rdted_jax.analysis.settings import Settings, finite_numbers
from rdted_jax.core.status import Status
from rdted_jax.engine import tasks
from rdted_jax.engine.backend import fit_cost, heaviness
from rdted_jax.engine.runner import Call, Rows
from rdted_jax.errors import InputError
from rdted_jax.options import MAX_GRID

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT_GRID = np.geomspace(0.25, 4, 41)  # times the chosen h


@dataclass(eq=False, repr=False)
class Sweep(Fits):
    """A fit per grid point. In a product, b varies fastest and `shape` is (h values, b values).

    `chosen_h` and `chosen_b` are the selector's (left, right) bandwidths; NaN if it failed.
    """

    chosen_h: np.ndarray
    chosen_b: np.ndarray
    shape: tuple[int, ...]
    _dataset: Dataset

    def __getitem__(self, i: int) -> Fit:
        settings = self.settings.at(self.h[i], self.b[i])
        return replace(super().__getitem__(i), settings=settings, _dataset=self._dataset)

    def plot(self, term: str | None = None, ax: "Axes | None" = None) -> "Figure | Axes":
        """Draw both terms against h, or one ("effect" or "ted") on `ax`; a product as heat maps."""
        from rdted_jax.plots.sweeps import plot_sweep

        return plot_sweep(self, term, ax)


def sweep(
    y: Any,
    x: Any,
    cutoff: Any = 0.0,
    *,
    h: Any = None,
    b: Any = None,
    product: bool = False,
    **options: Any,
) -> Sweep:
    """Fit one dataset at every bandwidth of a grid, with `data` and the other options of `fit`.

    Args:
        h: A grid of bandwidths, or rows of (left, right). By default 41 points from a quarter to
            four times the selected h.
        b: A number, a grid to pair with `h`, or None to keep the selected ratio of h to b.
        product: Take every combination of `h` and `b` instead of pairing them.

    A bandwidth that cannot be fitted gets NaN and a status, and a warning counts those.
    """
    dataset, settings = check_inputs(y, x, cutoff, **options)
    return sweep_dataset(dataset, settings, h, b, product)


def sweep_dataset(
    dataset: Dataset, settings: Settings, h: Any, b: Any, product: bool,
    chosen: tuple[np.ndarray, np.ndarray] | None = None,
) -> Sweep:  # fmt: skip
    """Sweep checked data around the `chosen` (h, b), by default those that `settings` select."""
    h, b = _axis("h", h), _axis("b", b)
    shape = _shape(len(_DEFAULT_GRID if h is None else h), b, product)
    spec = dataset.spec(settings, dof=dataset.clusters > 0)
    # With the variance in the table a point reads a few rows; otherwise it passes over all.
    passes = spec.vce != "nn" or spec.fuzzy or spec.dof or bool(dataset.labels.covariates)
    weight = len(dataset.order) * heaviness(spec) if passes else 1
    share = 1 if passes else fit_cost(spec, 0, 1) / fit_cost(spec, len(dataset.order), 1)
    runner = dataset.runner(("sweep", settings.bwselect), spec, 1 + np.prod(shape) * share / 4)
    knobs = settings.knobs()
    table, (status, selected) = runner.hold(
        tasks.prepare_sweep, dataset.data, knobs, selector=settings.bwselect, spec=spec
    )
    if chosen is None:
        chosen = selected.h, selected.b
        if status or (selected.status and (h is None or b is None)):
            error = failure(Status(int(selected.status)), dataset, settings, *chosen)
            raise error if status else type(error)(f"{error} A sweep then needs both h and b.")
    h = _DEFAULT_GRID[:, None] * chosen[0] if h is None else h
    b = h * (chosen[1] / chosen[0]) if b is None else b
    pairs = np.broadcast_arrays(h[:, None], b) if product else np.broadcast_arrays(h, b)
    grid = np.stack(pairs, axis=-2).reshape(-1, 2, 2)

    def run(call: Call, rows: Rows) -> Any:
        return call(tasks.sweep_points, table, knobs, grid[rows], spec=spec)

    result = runner.in_chunks(run, len(grid), weight)
    n, dropped, cutoff = (
        np.full(len(grid), v) for v in (dataset.n, dataset.n_dropped, dataset.cutoff)
    )
    fits = Sweep(
        result,
        n,
        dropped,
        cutoff,
        settings,
        dataset.labels,
        *chosen,
        shape,
        dataset,
        _backend=dataset.backend,
    )
    for note in dataset.notes + batch_notes(fits, selected=False):
        warn(note)
    return fits


def _axis(name: str, values: Any) -> np.ndarray | None:
    """A grid as (points, side)."""
    if values is None:
        return None
    expected = "a grid of finite bandwidths, or rows of (left, right)"
    grid = np.atleast_1d(finite_numbers(name, values, expected))
    if not grid.size or grid.shape[1:] not in ((), (2,)):
        raise InputError(f"{name} must be {expected}, not of shape {grid.shape}.")
    return grid if grid.ndim == 2 else np.broadcast_to(grid[:, None], (len(grid), 2))


def _shape(points: int, b: np.ndarray | None, product: bool) -> tuple[int, ...]:
    if product and b is None:
        raise InputError("product=True needs a grid of b as well as one of h.")
    shape: tuple[int, ...] = (points,)
    if b is not None:
        shape = (points, len(b)) if product else (max(points, len(b)),)
        if not product and 1 not in (points, len(b)) and points != len(b):
            raise InputError(
                f"h has {points} points and b has {len(b)}, so they cannot be paired. Give equal "
                "lengths, or ask for their product."
            )
    if np.prod(shape) > MAX_GRID:
        raise InputError(
            f"The grid has {np.prod(shape):,} points, above the limit of {MAX_GRID:,}."
        )
    return shape

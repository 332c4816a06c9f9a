"""Running means and variances of a study's cells, in memory that does not grow."""

from typing import NamedTuple

import numpy as np

from rdted_jax.simulation.step import Cell


class Tally(NamedTuple):
    """Per cell: the replications that succeeded, their mean, and their summed squared deviation."""

    done: int
    cells: tuple[Cell, ...]
    successes: np.ndarray
    mean: np.ndarray
    squares: np.ndarray

    @classmethod
    def empty(cls) -> "Tally":
        """Return the tally of no replications."""
        return cls(0, (), np.zeros(1), np.zeros(1), np.zeros(1))

    def add(self, values: np.ndarray, cells: tuple[Cell, ...]) -> "Tally":
        """Return the tally with (replication, cell) `values` merged in, by Chan's formula."""
        if self.cells and self.cells != cells:  # a checkpoint goes on with the metrics that it has
            values, cells = values[:, [cells.index(cell) for cell in self.cells]], self.cells
        ok = ~np.isnan(values)
        count = ok.sum(axis=0)
        mean = np.sum(values, axis=0, where=ok) / np.maximum(count, 1)
        squares = np.sum((values - mean) ** 2, axis=0, where=ok)
        total, step = self.successes + count, mean - self.mean
        share = count / np.maximum(total, 1)
        squares += self.squares + step**2 * self.successes * share
        return Tally(self.done + len(values), cells, total, self.mean + step * share, squares)

    def columns(self) -> dict[str, np.ndarray]:
        """Return each cell's value, Monte Carlo standard error and count of failures."""
        pairs = np.where(self.successes > 1, self.successes * (self.successes - 1), np.nan)
        return {
            "value": np.where(self.successes > 0, self.mean, np.nan),
            "mc_se": np.sqrt(self.squares / pairs),
            "failed": (self.done - self.successes).astype(np.int64),
        }

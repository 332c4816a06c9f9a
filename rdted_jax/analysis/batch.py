"""Many fits held as arrays: the result of `fit_many`, and the base of a sweep."""

import operator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rdted_jax.analysis.dataset import Labels
from rdted_jax.analysis.notes import diagnose, first_stage_f
from rdted_jax.analysis.reference import Inference
from rdted_jax.analysis.result import Fit, wrap_estimate
from rdted_jax.analysis.settings import Settings
from rdted_jax.core.arrays import tree_map
from rdted_jax.core.inference import log_tail, wald
from rdted_jax.core.status import Status
from rdted_jax.engine import tasks
from rdted_jax.engine.backend import choose_runner
from rdted_jax.engine.runner import Call, Rows
from rdted_jax.errors import EstimationError

_ROOTS_PER_COMPILE = 100_000


def _stacked(name: str, doc: str) -> Any:
    return property(lambda self: getattr(self._result, name), doc=doc)


@dataclass(eq=False, repr=False)
class Fits:
    """The array fields of `Fit` with a leading axis. A failed fit has NaN and a nonzero `status`.

    `fits[i]` is a `Fit`, with the region, the tests and the band.
    """

    _result: Any  # a `core.Estimate` of NumPy arrays
    n: np.ndarray
    n_dropped: np.ndarray
    cutoff: np.ndarray
    settings: Settings
    labels: Labels
    _backend: str = field(default="auto", kw_only=True)

    estimate = _stacked("estimate", "The conventional (effect, TED) of each fit.")
    estimate_bc = _stacked("estimate_bc", "The bias-corrected (effect, TED).")
    cov = _stacked("cov", "The robust covariances.")
    cov_conventional = _stacked("cov_conventional", "The conventional covariances.")
    h = _stacked("h", "The (left, right) bandwidths.")
    b = _stacked("b", "The (left, right) bandwidths of the bias fits.")
    n_effective = _stacked("n_effective", "The (left, right) rows within h.")
    n_clusters = _stacked("n_clusters", "The (left, right) clusters; None without any.")
    dof = _stacked("dof", "The degrees of freedom; None without `small_sample` or clusters.")
    jumps = _stacked("jumps", "The jumps behind a fuzzy design; None in a sharp one.")
    status = _stacked("status", "0 for a success, else a code of `core.Status`.")

    @property
    def n_failed(self) -> int:
        """The number of fits that failed."""
        return int(np.count_nonzero(self.status))

    @property
    def messages(self) -> list[str]:
        """What each status means."""
        return [Status(code).message for code in self.status.tolist()]

    @cached_property
    def band_critical_value(self) -> np.ndarray:
        """Each fit's c* on the window that was given, else on its own ±h."""
        window = np.broadcast_to(self.settings.window or self.h * [-1, 1], self.h.shape)
        arrays = self.cov, window, self._reference_dof

        def run(call: Call, rows: Rows) -> np.ndarray:
            cov, ends, dof = tree_map(lambda values: values[rows], arrays)
            return call(tasks.band_critical_value, cov, ends, self.settings.alpha, dof)

        kind = "critical values", self._reference_dof is None
        runner = choose_runner(self._backend, kind, len(self) / _ROOTS_PER_COMPILE)
        return runner.in_chunks(run, len(self), weight=48)

    def tidy(self) -> pd.DataFrame:
        """Return a row per fit: bandwidths, estimates, robust inference and status."""
        columns: dict[str, Any] = {}
        for name in ("h", "b", "n_effective"):
            columns[f"{name}_left"], columns[f"{name}_right"] = getattr(self, name).T
        dof = self._reference_dof
        for j, term in enumerate(("effect", "ted")):
            one = Inference.of(
                self.estimate[:, j], self.estimate_bc[:, j], self.cov[:, j, j],
                self.settings.alpha, dof,
            )  # fmt: skip
            columns |= {term + _SUFFIXES.get(k, f"_{k}"): v for k, v in vars(one).items()}
        statistic = wald(self.estimate_bc, self.cov)
        columns |= {
            "cov_effect_ted": self.cov[:, 0, 1],
            "joint_statistic": statistic,
            "joint_pvalue": np.exp(log_tail(statistic, dof)),
            "band_critical_value": self.band_critical_value,
        }
        if self.jumps is not None:
            columns["first_stage"] = self.jumps.estimate[:, 1]
            columns["first_stage_f"] = first_stage_f(self.jumps)
        if self.dof is not None:
            columns["dof"] = self.dof
        return pd.DataFrame(columns | {"status": self.status})

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, i: int) -> Fit:
        i = operator.index(i)
        result = tree_map(lambda values: values[i], self._result)
        if result.status:
            raise EstimationError(f"Fit {i} failed. {Status(int(result.status)).message}")
        notes = diagnose(result, self.n[i], self.labels.covariates, False)
        return wrap_estimate(
            result, self.settings, self.cutoff[i].item(), self.labels, int(self.n[i]),
            int(self.n_dropped[i]), notes, None,
        )  # fmt: skip

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} fits, {self.n_failed} failed)"

    @property
    def _reference_dof(self) -> np.ndarray | None:
        return self.dof if self.settings.small_sample else None


_SUFFIXES = {"estimate": "", "estimate_bc": "_bc"}


def batch_notes(fits: Fits, selected: bool) -> list[str]:
    """Return one warning per kind of problem among the fits, failures first."""
    codes, counts = np.unique(fits.status[fits.status != 0], return_counts=True)
    failures = [
        f"{count} of {len(fits)} fits failed with status {code}. {Status(code).message}"
        for code, count in zip(codes.tolist(), counts, strict=True)
    ]
    return failures + diagnose(fits._result, fits.n, fits.labels.covariates, selected)

"""The result of one fit."""

from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdted_jax.analysis.band import Band, Interval
from rdted_jax.analysis.dataset import Dataset, Labels
from rdted_jax.analysis.influence import Influence, measure_influence
from rdted_jax.analysis.linearity import LinearityTest, run_linearity_test
from rdted_jax.analysis.notes import first_stage_f
from rdted_jax.analysis.policy import CutoffChange, move_cutoff
from rdted_jax.analysis.reference import Inference, WaldTest, single_pvalue
from rdted_jax.analysis.region import AndersonRubinRegion, Region
from rdted_jax.analysis.running import Cutoff
from rdted_jax.analysis.settings import (
    Pair,
    Settings,
    check_alpha,
    check_curvature,
    check_window,
    finite_number,
)
from rdted_jax.engine import tasks
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import EstimationError, InputError
from rdted_jax.io import result_json, summary
from rdted_jax.io.atomic import write_atomically
from rdted_jax.options import MAX_GRID, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from rdted_jax.analysis.sweep import Sweep


@dataclass(frozen=True)
class FirstStage:
    """The jump in treatment, the complier probability derivative, and the jump's robust F."""

    jump: Inference
    derivative: Inference
    f_statistic: float


@dataclass(eq=False, repr=False)
class Fit:
    """The effect and the TED at a cutoff. Pairs are (effect, TED) or (left, right).

    The effect is treated minus control, and the TED is its slope in the user's own x.
    """

    estimate: np.ndarray
    estimate_bc: np.ndarray
    cov: np.ndarray  # robust; the paper's Ω_h
    cov_conventional: np.ndarray
    h: np.ndarray
    b: np.ndarray
    n_effective: np.ndarray
    n: int
    n_dropped: int
    dof: float | None
    n_clusters: np.ndarray | None
    polynomials: np.ndarray  # each side's conventional fit, in powers of x - cutoff
    jumps: Any  # a `core.Jumps` of NumPy arrays in a fuzzy design, else None
    dropped_covariates: tuple[str, ...]
    cutoff: Cutoff
    settings: Settings
    labels: Labels
    warnings: tuple[str, ...]
    _dataset: Dataset | None = None
    _linearity: LinearityTest | str | None = None  # the test, or why it failed, once it is known
    _saved_intervals: list[Interval] = field(default_factory=list)

    @property
    def window(self) -> Pair:
        """The band's default window: the one given to `fit`, else ±h."""
        return self.settings.window or (-float(self.h[0]), float(self.h[1]))

    @property
    def reference_dof(self) -> float | None:
        """The degrees of freedom that inference uses: `dof` with `small_sample`, else None."""
        return self.dof if self.settings.small_sample else None

    @property
    def has_data(self) -> bool:
        """Whether the data is at hand: not in a loaded result, nor in one from `fit_many`."""
        return self._dataset is not None

    @property
    def dataset(self) -> Dataset:
        """The fit's own copy of the data, which a loaded result does not have."""
        if self._dataset is None:
            raise InputError("This needs the data, which this result does not hold. Call fit.")
        return self._dataset

    def with_window(self, window: Any) -> "Fit":
        """Return this result with another default window for its band, summary and figure."""
        return replace(self, settings=replace(self.settings, window=check_window(window)))

    def region(self, alpha: float | None = None) -> Region:
        """Return the joint confidence ellipse of the effect and the TED."""
        return Region(
            self.estimate, self.estimate_bc, self.cov, self._alpha(alpha), self.reference_dof
        )

    def anderson_rubin(self, alpha: float | None = None) -> AndersonRubinRegion:
        """Return the joint region of a fuzzy design that is robust to a weak first stage."""
        if self.jumps is None:
            raise InputError("The Anderson-Rubin region needs a fuzzy design: give a treatment.")
        return AndersonRubinRegion(
            **vars(self.region(alpha)), jumps_bc=self.jumps.estimate_bc, jumps_cov=self.jumps.cov
        )

    def band(
        self, window: Any = None, *, curvature: float = 0.0, alpha: float | None = None,
        points: int = 201,
    ) -> Band:  # fmt: skip
        """Return the uniform band on `window`: δ or (low, high), measured from the cutoff.

        With `curvature` M it stays valid whenever |τ″| ≤ M. `points` is the length of its grid.
        """
        span = self.window if window is None else check_window(window)
        level, bound = self._alpha(alpha), check_curvature(curvature)
        critical = NUMPY(
            tasks.band_critical_value, self.cov, np.array(span), level, self.reference_dof
        )
        grid = np.linspace(*span, whole_number("points", points, 2, MAX_GRID))
        return Band(
            span, float(critical), level, bound, grid, self.estimate, self.estimate_bc, self.cov,
            self.labels, self._share_between,
        )  # fmt: skip

    def envelope(self, window: Any = None, *, alpha: float | None = None) -> Band:
        """Return the envelope of all lines in the region: a band that holds on every window."""
        critical = self.region(alpha).critical_value ** 0.5
        return replace(self.band(window, alpha=alpha), critical_value=critical)

    def test(self, effect: float | None = None, ted: float | None = None) -> WaldTest:
        """Test a value of the effect, of the TED, or of both. With neither, that both are zero."""
        null = {
            j: finite_number(name, value)
            for j, (name, value) in enumerate([("effect", effect), ("ted", ted)])
            if value is not None
        }
        if len(null) != 1:
            return self.region().test(null.get(0, 0.0), null.get(1, 0.0))
        ((j, value),) = null.items()
        t = (self.estimate_bc[j] - value) / np.sqrt(self.cov[j, j])
        return WaldTest(float(t**2), float(single_pvalue(t, self.reference_dof)), 1)

    @property
    def first_stage(self) -> FirstStage | None:
        """The first stage of a fuzzy design; None in a sharp one."""
        if self.jumps is None:
            return None
        jump, derivative = (self._inference(self.jumps, j) for j in (1, 3))
        return FirstStage(jump, derivative, float(first_stage_f(self.jumps)))

    def linearity(self) -> LinearityTest:
        """Test τ″(0) = 0 with a local cubic fit at its own bandwidths. Computed on first use."""
        if self._linearity is None:
            self._linearity = run_linearity_test(self.dataset, self.settings, self.estimate[0])
        if isinstance(self._linearity, str):
            raise EstimationError(self._linearity)
        return self._linearity

    def move_cutoff(self, cutoff: Any) -> CutoffChange:
        """Return who gains or loses eligibility at a new cutoff, and what that would do."""
        return move_cutoff(self, cutoff)

    def influence(self) -> Influence:
        """Return each row's influence, and the fewest rows found that overturn a conclusion."""
        return measure_influence(self)

    def sweep(self, h: Any = None, b: Any = None, *, product: bool = False) -> "Sweep":
        """Refit on a grid of bandwidths, as `rdted_jax.sweep` does, with this fit marked."""
        from rdted_jax.analysis.sweep import sweep_dataset

        return sweep_dataset(self.dataset, self.settings, h, b, product, (self.h, self.b))

    def tidy(self) -> pd.DataFrame:
        """Return a row per estimate, with robust standard errors, p-values and intervals."""
        rows = {"effect": self._inference(self, 0), "ted": self._inference(self, 1)}
        if (stage := self.first_stage) is not None:
            rows |= {"first_stage": stage.jump, "first_stage_derivative": stage.derivative}
        table = pd.DataFrame([asdict(row) for row in rows.values()], pd.Index(rows, name="term"))
        table.insert(3, "statistic", table.estimate_bc / table.std_error)
        return table

    def summary(self) -> str:
        """Return the estimates, the settings and the conclusions as text."""
        return summary.Text(summary.full_text(self))

    def to_json(self, path: str | PathLike[str] | None = None) -> str:
        """Return the result as versioned JSON, without the data; also write it to any `path`."""
        text = result_json.dumps(self)
        if path is not None:
            write_atomically(path, text + "\n")
        return text

    def plot(self, panel: str | None = None, ax: "Axes | None" = None) -> "Figure | Axes":
        """Return a figure of all panels, or draw one ("data", "region" or "band") on `ax`."""
        from rdted_jax.plots.fit import plot_fit

        return plot_fit(self, panel, ax)

    def __repr__(self) -> str:
        effect, ted = self.estimate
        return f"Fit(effect={effect:.6g}, ted={ted:.6g}, h={summary.pair(self.h)}, n={self.n})"

    def _repr_html_(self) -> str:
        from rdted_jax.io.html import render

        return render("notebook.html", self)

    def _alpha(self, alpha: float | None) -> float:
        return self.settings.alpha if alpha is None else check_alpha(alpha)

    def _inference(self, source: Any, j: int) -> Inference:
        return Inference.of(
            source.estimate[j], source.estimate_bc[j], source.cov[j, j], self.settings.alpha,
            self.reference_dof,
        )  # fmt: skip

    def _share_between(self, low: float, high: float) -> float | None:
        if self._dataset is None:
            for saved in self._saved_intervals:
                if np.allclose([saved.low, saved.high], [low, high], rtol=1e-9, atol=0):
                    return saved.share
            return None
        z, weights = self._dataset.data.x, self._dataset.weights()
        return float(weights[(low <= z) & (z <= high)].sum() / weights.sum())


def wrap_estimate(
    result: Any, settings: Settings, cutoff: Cutoff, labels: Labels, n: int,
    n_dropped: int, notes: list[str], dataset: Dataset | None,
) -> Fit:  # fmt: skip
    """Wrap a successful `core.Estimate` of NumPy arrays."""
    used = zip(labels.covariates, result.covariates_used, strict=True)
    return Fit(
        result.estimate, result.estimate_bc, result.cov, result.cov_conventional, result.h,
        result.b, result.n_effective, n, n_dropped,
        None if result.dof is None else float(result.dof), result.n_clusters,
        result.polynomials, result.jumps, tuple(name for name, kept in used if not kept),
        cutoff, settings, labels, tuple(notes), dataset,
    )  # fmt: skip

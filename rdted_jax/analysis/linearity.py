"""The test of local linearity, τ″(0) = 0."""

from dataclasses import dataclass, replace

import numpy as np

from rdted_jax.analysis.dataset import Dataset
from rdted_jax.analysis.reference import Inference
from rdted_jax.analysis.settings import Pair, Settings
from rdted_jax.core.status import Status
from rdted_jax.engine import tasks


@dataclass(frozen=True)
class LinearityTest(Inference):
    """The estimate of τ″(0), its robust p-value against zero, and the bandwidths behind them."""

    h: Pair
    b: Pair


def run_linearity_test(dataset: Dataset, settings: Settings, effect: float) -> LinearityTest | str:
    """Return the test or, where the data cannot support a local cubic, the reason."""
    spec = replace(dataset.spec(settings, dof=False), p=3, q=4, linearization="full")
    run = dataset.runner("linearity", spec)
    result = run(tasks.curvature, dataset.data, settings.knobs(), np.float64(effect), spec=spec)
    if result.status:
        cause = Status(int(result.status)).message.split(". ")[0]
        return f"The linearity test, which fits p = 3 and q = 4, is not available. {cause}."
    dof = result.dof if settings.small_sample else None
    inference = Inference.of(
        result.estimate[2], result.estimate_bc[2], result.cov[2, 2], settings.alpha, dof
    )
    return LinearityTest(**vars(inference), h=tuple(result.h.tolist()), b=tuple(result.b.tolist()))

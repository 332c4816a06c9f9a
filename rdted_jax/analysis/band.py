"""The uniform band for a fit's linear extrapolation."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from rdted_jax import defaults
from rdted_jax.analysis.immediate_concerns import beyond_data
from rdted_jax.analysis.wald import level_of, region
from rdted_jax.engine import tasks
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import warn_of
from rdted_jax.inputs.single_values import check_curvature, check_window
from rdted_jax.inputs.types import Window
from rdted_jax.options import MAX_GRID, whole_number
from rdted_jax.results.band import Band
from rdted_jax.results.fit import FitRecord, without_frame
from rdted_jax.results.honest_band import HonestBand

AnyBand = TypeVar("AnyBand", Band, HonestBand)


def uniform_band(
    fit: FitRecord,
    window: Window | None = None,
    *,
    curvature: float = 0.0,
    alpha: float | None = None,
    points: int = defaults.POINTS,
) -> Band:
    """Return the band on `window`, by default the fit's own."""
    span = fit.window if window is None else check_window(window)
    level = level_of(fit, alpha)
    # One root takes NumPy less time than any compiled call could save.
    critical = NUMPY(tasks.band_critical_value, fit.cov, np.array(span), level, fit.reference_dof)
    return Band(
        window=span,
        critical_value=float(critical),
        alpha=level,
        curvature=check_curvature(curvature),
        x=np.linspace(*span, whole_number("points", points, 2, MAX_GRID)),
        line=fit.estimate,
        line_bc=fit.estimate_bc,
        cov=fit.cov,
        labels=fit.labels,
        support=fit.support,
        share_between=partial(share_between, without_frame(fit)),
    )


def envelope(fit: FitRecord, window: Window | None, alpha: float | None) -> Band:
    """Return the envelope of all lines in the region."""
    critical = region(fit, alpha).critical_value ** 0.5
    return replace(uniform_band(fit, window, alpha=alpha), critical_value=critical)


def share_between(fit: FitRecord, low: float, high: float) -> float | None:
    """Return the weighted share of the sample in an interval, if the data or a saved file says."""
    if fit.has_data:
        return fit.dataset.share_between(low, high)
    for saved in fit._worked.intervals:
        if np.allclose([saved.low, saved.high], [low, high], rtol=1e-9, atol=0):
            return saved.share
    return None


def announced(band: AnyBand, window: Window | None) -> AnyBand:
    """Return `band`, with a warning if it was asked for a `window` that passes the data."""
    warn_of([] if window is None else beyond_data(band.window, band.support))
    return band

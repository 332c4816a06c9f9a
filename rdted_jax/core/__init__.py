"""The mathematics, in pure JAX: arrays in, pytrees out, and a status instead of an exception."""

from rdted_jax.core.api import estimate, select_bandwidth
from rdted_jax.core.estimator import Estimate, Jumps
from rdted_jax.core.inference import region_critical_value, wald
from rdted_jax.core.selectors import Bandwidths
from rdted_jax.core.status import Status
from rdted_jax.core.uniform_band import BandEdges, band, band_angle, critical_value

__all__ = [
    "BandEdges",
    "Bandwidths",
    "Estimate",
    "Jumps",
    "Status",
    "band",
    "band_angle",
    "critical_value",
    "estimate",
    "region_critical_value",
    "select_bandwidth",
    "wald",
]

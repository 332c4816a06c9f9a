"""The mathematics: arrays in, pytrees out, and a status instead of an exception.

The functions named here are traceable JAX. They load on first use, because the modules behind them
also run on NumPy, in processes that never import JAX.
"""

from typing import TYPE_CHECKING

from rdted_jax.lazy import lazy_names

if TYPE_CHECKING:
    from rdted_jax.core.api import band as band
    from rdted_jax.core.api import band_angle as band_angle
    from rdted_jax.core.api import critical_value as critical_value
    from rdted_jax.core.api import estimate as estimate
    from rdted_jax.core.api import select_bandwidth as select_bandwidth
    from rdted_jax.core.estimator import Estimate as Estimate
    from rdted_jax.core.estimator import Jumps as Jumps
    from rdted_jax.core.inference import region_critical_value as region_critical_value
    from rdted_jax.core.inference import wald as wald
    from rdted_jax.core.selectors import Bandwidths as Bandwidths
    from rdted_jax.core.status import Status as Status
    from rdted_jax.core.uniform_band import BandEdges as BandEdges

_HOMES = {
    "api": ["band", "band_angle", "critical_value", "estimate", "select_bandwidth"],
    "estimator": ["Estimate", "Jumps"],
    "inference": ["region_critical_value", "wald"],
    "selectors": ["Bandwidths"],
    "status": ["Status"],
    "uniform_band": ["BandEdges"],
}
__getattr__, __dir__, __all__ = lazy_names(globals(), _HOMES)

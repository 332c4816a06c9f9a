"""Regression discontinuity effects and their derivative, with joint inference.

Names load on first use, so that importing the package or asking the command for help stays fast.
"""

from typing import TYPE_CHECKING

from rdted_jax import forking as forking  # it must be watching before any fork
from rdted_jax.lazy import lazy_names

if TYPE_CHECKING:
    from rdted_jax import core as core
    from rdted_jax.analysis.band import Band as Band
    from rdted_jax.analysis.batch import Fits as Fits
    from rdted_jax.analysis.fit import fit as fit
    from rdted_jax.analysis.fit_many import fit_many as fit_many
    from rdted_jax.analysis.result import Fit as Fit
    from rdted_jax.analysis.saved import from_json as from_json
    from rdted_jax.analysis.saved import load as load
    from rdted_jax.analysis.sweep import Sweep as Sweep
    from rdted_jax.analysis.sweep import sweep as sweep
    from rdted_jax.analysis.two_cutoffs import two_cutoffs as two_cutoffs
    from rdted_jax.errors import EstimationError as EstimationError
    from rdted_jax.errors import InputError as InputError
    from rdted_jax.errors import RDError as RDError
    from rdted_jax.errors import RDWarning as RDWarning
    from rdted_jax.io.comparison import compare as compare
    from rdted_jax.io.report import report as report
    from rdted_jax.io.tables import read_table as read_table
    from rdted_jax.learning.adjustment import learn_adjustment as learn_adjustment
    from rdted_jax.learning.tuning import tune_bandwidth as tune_bandwidth
    from rdted_jax.simulation.dgps import DGP as DGP
    from rdted_jax.simulation.dgps import draw as draw
    from rdted_jax.simulation.replication import replicate as replicate
    from rdted_jax.simulation.study import Study as Study
    from rdted_jax.simulation.study import simulate as simulate

__version__ = "0.1.0"

_HOMES = {
    "": ["core"],
    "analysis.band": ["Band"],
    "analysis.batch": ["Fits"],
    "analysis.fit": ["fit"],
    "analysis.fit_many": ["fit_many"],
    "analysis.result": ["Fit"],
    "analysis.saved": ["from_json", "load"],
    "analysis.sweep": ["Sweep", "sweep"],
    "analysis.two_cutoffs": ["two_cutoffs"],
    "errors": ["EstimationError", "InputError", "RDError", "RDWarning"],
    "io.comparison": ["compare"],
    "io.report": ["report"],
    "io.tables": ["read_table"],
    "learning.adjustment": ["learn_adjustment"],
    "learning.tuning": ["tune_bandwidth"],
    "simulation.dgps": ["DGP", "draw"],
    "simulation.replication": ["replicate"],
    "simulation.study": ["Study", "simulate"],
}
__getattr__, __dir__, __all__ = lazy_names(globals(), _HOMES)

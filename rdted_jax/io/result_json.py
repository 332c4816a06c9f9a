"""Writing a fit as versioned JSON. `analysis.saved` reads it back."""

import json
from dataclasses import asdict, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rdted_jax import __version__
from rdted_jax.errors import RDError

if TYPE_CHECKING:
    from rdted_jax.analysis.result import Fit

FORMAT = "rdted-fit"
FORMAT_VERSION = 1

# What a result is rebuilt from. A change here needs a new version and a migration in the reader.
ARRAYS = (
    "estimate",
    "estimate_bc",
    "cov",
    "cov_conventional",
    "h",
    "b",
    "n_effective",
    "n_clusters",
    "polynomials",
)
VALUES = ("n", "n_dropped", "dof", "cutoff")
RECORDS = ("jumps", "dropped_covariates", "warnings", "settings", "labels")


def as_dict(fit: "Fit") -> dict[str, Any]:
    """Return the JSON object of a fit. Beside the stored fields it has conclusions for readers."""
    linearity: Any
    try:
        linearity = fit.linearity()
    except RDError as error:
        linearity = {"unavailable": str(error)}
    band = fit.band()
    return plain(
        {"format": FORMAT, "format_version": FORMAT_VERSION, "package_version": __version__}
        | {name: getattr(fit, name) for name in (*ARRAYS, *VALUES, *RECORDS)}
        | {
            "tests": {
                "joint": fit.test(0, 0),
                "effect": fit.test(effect=0),
                "ted": fit.test(ted=0),
            },
            "first_stage": fit.first_stage,
            "linearity": linearity,
            "band": {
                "window": band.window,
                "critical_value": band.critical_value,
                "excludes_zero": band.excludes_zero(),
            },
        }
    )


def dumps(fit: "Fit") -> str:
    """Return a fit as strict JSON."""
    return json.dumps(as_dict(fit), indent=2, allow_nan=False)


def plain(value: Any) -> Any:
    """Convert to what JSON holds; a number that is not finite becomes null."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value

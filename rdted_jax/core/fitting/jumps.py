"""Jumps at the cutoff, as either route to them gives them: the fast path or the regression."""

from collections.abc import Callable
from math import factorial
from typing import Annotated, NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array
from rdted_jax.core.estimates import Estimates
from rdted_jax.core.sample import layout
from rdted_jax.docstrings import described


@described
class Jumps(NamedTuple):
    """Treated minus control at the cutoff: (Y, T, Y′, T′) in a fuzzy design.

    Attributes:
        estimate: The conventional jumps.
        cov: Their robust covariance.
    """

    estimate: Annotated[Array, "jump"]
    estimate_bc: Annotated[Array, "jump"]
    cov: Annotated[Array, "jump jump"]
    cov_conventional: Annotated[Array, "jump jump"]

    @classmethod
    def of(cls, found: Estimates) -> "Jumps":
        """Return a record's numbers as plain arrays.

        Args:
            found: The record.
        """
        return cls(found.values, found.corrected, found.cov, found.cov_conventional)


class LocalJumps(NamedTuple):
    """The jumps and what goes with them, in the table's units."""

    jumps: Estimates
    rounding: Callable[[], Annotated[Array, "jump"]]  # an estimate of that in each jump
    curves: Annotated[Array, "side power"]  # the outcome's fits, in powers of the distance
    size: Annotated[Array, "window side"]  # the rows within h and within b
    covariates_used: Annotated[Array, "covariate"]
    status: Annotated[Array, ""]


def jump_names(outputs: int, derivatives: int = 2) -> tuple[str, ...]:
    """Name the jumps in the order (derivative, output)."""
    kinds, columns = ("jump", "kink", "curvature"), ("outcome", "treatment", "z_treatment")
    return tuple(f"{output}_{kind}" for kind in kinds[:derivatives] for output in columns[:outputs])


def jump_factors(direction: Array, derivatives: int) -> Annotated[Array, "side derivative 1"]:
    """Return the factors that turn each side's coefficients into the jump in each derivative."""
    signs = layout.side_signs(derivatives + 1, direction.dtype)[:, 1:, None]
    return direction * signs * np.array([[factorial(j)] for j in range(derivatives)], signs.dtype)

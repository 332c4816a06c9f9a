"""The checks of single arguments, which the top-level `single_values` defines."""

from rdted_jax.single_values import (
    LARGEST,
    check_alpha,
    check_bandwidth,
    check_bound,
    check_curvature,
    check_window,
    computable,
    concrete,
    finite_number,
    finite_numbers,
)

__all__ = [
    "LARGEST", "check_alpha", "check_bandwidth", "check_bound", "check_curvature", "check_window",
    "computable", "concrete", "finite_number", "finite_numbers",
]  # fmt: skip

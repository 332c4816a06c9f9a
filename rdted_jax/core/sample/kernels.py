"""Kernels, as polynomials in u = distance / bandwidth on [0, 1]."""

from typing import NamedTuple

from rdted_jax.core.arrays import Array


class PolynomialKernel(NamedTuple):
    """A kernel's coefficients, lowest power first, and its pilot constant C_K."""

    coefficients: tuple[float, ...]
    pilot_constant: float

    @property
    def degree(self) -> int:
        """The highest power of u."""
        return len(self.coefficients) - 1

    def covers(self, distance: Array, bandwidth: Array) -> Array:
        """Say which rows have a positive weight: at one bandwidth, only if K(1) is positive."""
        return distance <= bandwidth if sum(self.coefficients) > 0 else distance < bandwidth

    def __call__(self, distance: Array, bandwidth: Array) -> Array:
        """Return K(distance / bandwidth) for rows inside the window."""
        u = distance * (1 / bandwidth)
        return sum((c * u**j for j, c in enumerate(self.coefficients) if c), start=0 * u)

    def weigh(self, sums: Array, bandwidth: Array) -> Array:
        """Turn power sums Σ v dʲ (last axis) into Σ K v dʲ, which has `degree` fewer powers."""
        size = sums.shape[-1] - self.degree
        terms = [
            sums[..., j : j + size] * (c / bandwidth[..., None] ** j)
            for j, c in enumerate(self.coefficients)
            if c
        ]
        return sum(terms[1:], start=terms[0])


KERNELS = {
    "triangular": PolynomialKernel((1.0, -1.0), 2.576),
    "epanechnikov": PolynomialKernel((1.0, 0.0, -1.0), 2.34),
    "uniform": PolynomialKernel((1.0,), 1.843),
}

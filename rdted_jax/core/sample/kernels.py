"""Kernels, as polynomials in u = distance / bandwidth on [0, 1]."""

from numbers import Real
from typing import NamedTuple

from rdted_jax.core.arrays import Array, Number


class PolynomialKernel(NamedTuple):
    """A kernel's coefficients, lowest power first, and its pilot constant C_K."""

    coefficients: tuple[Number, ...]
    pilot_constant: Number

    @property
    def degree(self) -> int:
        """The highest power of u."""
        return len(self.coefficients) - 1

    @property
    def closed(self) -> Array | bool:
        """Whether K(1) is positive, so that a row at one bandwidth has weight."""
        return sum(self.coefficients) > 0

    def covers(self, distance: Array, bandwidth: Array) -> Array:
        """Say which rows have a positive weight."""
        if isinstance(self.closed, bool):
            return distance <= bandwidth if self.closed else distance < bandwidth
        return (distance < bandwidth) | (self.closed & (distance == bandwidth))

    def __call__(self, distance: Array, bandwidth: Number) -> Array:
        """Return K(distance / bandwidth) for rows inside the window."""
        return self.at(distance * (1 / bandwidth))

    def at(self, u: Array) -> Array:
        """Return K(u) on [0, 1]."""
        return sum((c * u**j for j, c in self._terms()), start=0 * u)

    def weigh(self, sums: Array, bandwidth: Array) -> Array:
        """Turn power sums Σ v dʲ (last axis) into Σ K v dʲ, which has `degree` fewer powers."""
        size = sums.shape[-1] - self.degree
        terms = [
            sums[..., j : j + size] * (c / bandwidth[..., None] ** j) for j, c in self._terms()
        ]
        return sum(terms[1:], start=terms[0])

    def of_degree(self, degree: int) -> "PolynomialKernel":
        """Return this kernel with zeros for further powers."""
        return self._replace(coefficients=self.coefficients + (0.0,) * (degree - self.degree))

    def _terms(self) -> list[tuple[int, Number]]:
        return [(j, c) for j, c in enumerate(self.coefficients) if not isinstance(c, Real) or c]


class Form(NamedTuple):
    """The orders and the kernel of a fit. Traced, they let fits share a table and a program.

    A `StaticConfig` then bounds them: it has the highest orders, and the kernel of highest degree.
    """

    p: Array | int
    q: Array | int
    kernel: PolynomialKernel


KERNELS = {
    "triangular": PolynomialKernel((1.0, -1.0), 2.576),
    "epanechnikov": PolynomialKernel((1.0, 0.0, -1.0), 2.34),
    "uniform": PolynomialKernel((1.0,), 1.843),
}

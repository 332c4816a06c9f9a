"""How numbers and terms are written in every output."""

from collections.abc import Iterable

TERMS = {
    "effect": "Effect",
    "ted": "TED",
    "first_stage": "First stage",
    "first_stage_derivative": "Complier derivative",
}


class Text(str):
    """A string that a prompt or a notebook shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


def number(value: float) -> str:
    """Format an estimate to six significant digits."""
    return f"{value:.6g}"


def pvalue(value: float) -> str:
    """Format a p-value to three decimals."""
    return "-" if value != value else "<0.001" if value < 0.001 else f"{value:.3f}"


def percent(alpha: float) -> str:
    """Format the confidence level."""
    return f"{100 * (1 - alpha):.6g}%"


def pair(values: Iterable[float], digits: int = 6) -> str:
    """Format (left, right), as one number if they agree."""
    left, right = (f"{value:.{digits}g}" for value in values)
    return left if left == right else f"({left}, {right})"

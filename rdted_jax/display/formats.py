"""How numbers and terms are written in every output."""

import re
import textwrap
from collections.abc import Iterable

import numpy as np

from rdted_jax.inputs.times import DAYS, unit_name
from rdted_jax.results.band import Interval
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.honest import HonestRecord

TERMS = {
    "effect": "Effect",
    "ted": "TED",
    "level": "Jump",
    "slope": "Kink",
    "first_stage": "First stage",
    "first_stage_derivative": "Complier derivative",
}
_WIDTH = 88


class Text(str):
    """A string that a prompt or a notebook shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


def number(value: float, digits: int = 6) -> str:
    """Format to so many significant digits, with an exponent only for the huge and the tiny."""
    text = f"{value + 0.0:.{digits}g}"
    if "e" in text and 1e-6 <= abs(float(text)) < 1e12:
        return np.format_float_positional(float(text), trim="-")
    return text.replace("e+", "e").replace("e-0", "e-")


def interval(low: float, high: float, digits: int = 4) -> str:
    """Format a closed interval. An infinite end is open."""
    start = "(-inf" if low == -np.inf else f"[{number(low, digits)}"
    return f"{start}, {'inf)' if high == np.inf else number(high, digits) + ']'}"


def p_equals(probability: float) -> str:
    """Format a p-value for a sentence."""
    return "p < 0.001" if probability < 0.001 else f"p = {pvalue(probability)}"


def signs(intervals: Iterable[Interval]) -> str:
    """Say where a band is positive or negative."""

    def one(piece: Interval) -> str:
        share = "" if piece.share is None else f" ({piece.share:.1%} of the sample)"
        sign = "positive" if piece.sign > 0 else "negative"
        return f"{sign} from {number(piece.low, 4)} to {number(piece.high, 4)}{share}"

    return " and ".join(map(one, intervals))


def title(fit: FitRecord | HonestRecord) -> str:
    """Say what was fitted."""
    labels = fit.labels
    design, side = ("Sharp", "treated") if labels.treatment is None else ("Fuzzy", "eligible")
    cutoff = labels.cutoff or (
        fit.cutoff if isinstance(fit.cutoff, str) else number(fit.cutoff, 12)
    )
    rule = "at or " * fit.settings.rule.inclusive + fit.settings.treated
    return f"{design} RD of {labels.y} on {labels.x}, {side} {rule} {cutoff}"


def sample_facts(fit: FitRecord | HonestRecord) -> dict[str, str]:
    """Return the labelled lines on the rows, and on the unit of x if it is a time."""
    lines = {"Rows": f"{fit.n:,} used, {fit.n_dropped:,} dropped for missing values"}
    if fit.n_at_cutoff:
        role, other = ("treated", "control")[:: 1 if fit.settings.rule.inclusive else -1]
        lines["At cutoff"] = (
            f'{fit.n_at_cutoff:,} row(s), counted as {role} (else set at_cutoff="{other}")'
        )
    if fit.labels.unit or isinstance(fit.cutoff, str):
        lines["Unit of x"] = unit_name(fit.labels.unit or DAYS)
    return lines


def wrapped(lines: Iterable[str], indent: int = 0) -> str:
    """Fill each line as a paragraph with a hanging indent."""
    wrapper = textwrap.TextWrapper(_WIDTH, "", " " * indent, break_on_hyphens=False)
    # No-break spaces keep "p = 0.05" and "[1, 2]" on one line.
    glued = (re.sub(r"(?<= [=<]) | (?=[=<] )|(?<=\d,) (?=\S*\])", "\xa0", line) for line in lines)
    return "\n".join(map(wrapper.fill, glued)).replace("\xa0", " ")


def pvalue(value: float) -> str:
    """Format a p-value to three decimals."""
    return "-" if value != value else "<0.001" if value < 0.001 else f"{value:.3f}"


def percent(alpha: float) -> str:
    """Format the confidence level."""
    return f"{100 * (1 - alpha):.6g}%"


def pair(values: Iterable[float], digits: int = 6) -> str:
    """Format (left, right), as one number if they agree."""
    left, right = (number(value, digits) for value in values)
    return left if left == right else f"({left}, {right})"

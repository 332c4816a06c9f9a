"""A balance, placebo or donut check."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from rdted_jax.codes import Claim
from rdted_jax.errors import Concern
from rdted_jax.estimation.tabular import Tabular
from rdted_jax.estimation.verdict import Judged
from rdted_jax.inputs.labels import Labels
from rdted_jax.names import collapsed
from rdted_jax.signatures import public
from rdted_jax.typeset import formats
from rdted_jax.typeset.captions import Captions, captioned
from rdted_jax.typeset.formats import (
    TERMS,
    interval,
    number,
    p_equals,
    percent,
    why,
)
from rdted_jax.typeset.markup import Section
from rdted_jax.typeset.style import (
    BLUE,
    ORANGE,
    finish,
    note_withheld,
    one_or_all,
    zero_line,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TERMS_OF = {"balance": ("level", "slope"), "placebo": ("effect", "ted"), "donut": ("effect", "ted")}
_CLAIMS = {"balance": Claim.DESIGN, "placebo": Claim.PLACEBO, "donut": Claim.INTERVALS}
_AT = {"balance": "for", "placebo": "at", "donut": "at radius"}


@public
@dataclass(frozen=True, eq=False, repr=False)
class Refits(Judged, Tabular):
    """A row per refit. One that failed has NaN, and the reason in `message`.

    Attributes:
        kind: "balance", "placebo" or "donut".
    """

    kind: str
    alpha: float
    labels: Labels
    _table: pd.DataFrame

    @property
    def terms(self) -> tuple[str, str]:
        """What the table calls the jump and the change in slope."""
        return TERMS_OF[self.kind]

    @property
    def withheld(self) -> tuple[Concern, ...]:
        """The fit's concerns under which this check gives no verdict; none if it does."""
        return self.against(_CLAIMS[self.kind])

    @property
    def rejected(self) -> np.ndarray:
        """Which rows of a balance or placebo table fail the adjusted joint test.

        One whose own residuals show its variance to be too small does not: see its `doubt`.
        """
        table = self._table
        if self.kind == "donut":
            return np.zeros(len(table), bool)
        return ((table.joint_pvalue_adjusted < self.alpha) & (table.doubt == "")).to_numpy()

    def tidy(self) -> pd.DataFrame:
        """Return a row per refit."""
        return self._table.copy()

    def plot(
        self, term: str | None = None, ax: Axes | None = None, **captions: Unpack[Captions]
    ) -> Figure | Axes:
        """Draw both of its `terms`, or one on `ax`.

        Args:
            term: One of its `terms`, to draw that alone.
        """
        draw = _balance if self.kind == "balance" else _along
        return captioned(one_or_all(partial(draw, self), self.terms, term, ax), **captions)

    def section(self, digits: int = 3) -> Section:
        return _describe(self, digits)


def _describe(check: Refits, digits: int) -> Section:
    table, kind, keys = check.tidy(), check.kind, _keys(check)
    level, tested = f"{percent(check.alpha)} interval", kind != "donut" and not check.withheld
    bounded = kind != "donut" or not check.withheld
    header = [{"balance": "Covariate", "placebo": "Cutoff", "donut": "Radius (rows out)"}[kind]]
    for term in check.terms:
        header += [formats.TERMS[term], level] + ["Adj. p"] * tested
    rows, failed = [header], defaultdict(list)
    for key, (_, row) in zip(keys, table.iterrows(), strict=True):
        if row.message:
            failed[row.message].append(number(row.radius, 3) if kind == "donut" else key)
            continue
        rows.append([key])
        for term in check.terms:
            ends = interval(row[f"{term}_lower"], row[f"{term}_upper"], digits)
            rows[-1] += [number(row[term], digits), ends if bounded else "withheld"]
            if tested:
                adjusted = formats.pvalue(row[f"{term}_pvalue_adjusted"])
                rows[-1].append("withheld" if row.doubt else adjusted)
    failures = [f"No fit {_AT[kind]} {', '.join(own)}: {cause}" for cause, own in failed.items()]
    if len(rows) == 1:
        return Section(failures, [])
    return Section([_sentence(check, keys), *failures], rows)


def _keys(check: Refits) -> list[str]:
    table = check.tidy()
    if check.kind == "balance":
        return list(table.index)
    if check.kind == "placebo":
        return [one if isinstance(one, str) else number(one) for one in table.cutoff]
    return [f"{number(r, 3)} ({n:,})" for r, n in zip(table.radius, table.n_removed, strict=True)]


def _sentence(check: Refits, keys: list[str]) -> str:
    table, at = check.tidy(), _AT[check.kind]
    subject = {
        "balance": "Each covariate as the outcome.",
        "placebo": f"{check.labels.y} at false cutoffs, each on its own side.",
        "donut": "Fits at the same bandwidths, without the rows inside each radius.",
    }[check.kind]
    if check.withheld:
        what = "intervals" if check.kind == "donut" else "tests"
        return f"{subject} The {what} are withheld, since {why(check.withheld)}."
    if check.kind == "donut":
        return subject
    joint = zip(keys, table.joint_pvalue_adjusted, check.rejected, strict=True)
    flagged = ", ".join(f"{key} ({p_equals(p)})" for key, p, rejected in joint if rejected)
    sentence = (
        f"{subject} At {100 * check.alpha:.6g}%, allowing for small samples and (by Holm's "
        f"adjustment) for their number, the joint test of no jump and no kink rejects {at} "
        f"{flagged or 'none'}."
    )
    if doubted := [key for key, doubt in zip(keys, table.doubt, strict=True) if doubt]:
        sentence += (
            f" It is withheld {at} {collapsed(doubted)}, where the residuals show that the "
            "variance is too small."
        )
    return sentence


def _balance(check: Refits, term: str, ax: Axes) -> Axes:
    """Covariates have their own units, so each is drawn in its standard errors."""
    table = check.tidy()
    place, error = np.arange(len(table))[::-1], table[f"{term}_std_error"]
    failed = (table[f"{term}_pvalue_adjusted"] < check.alpha) & (table.doubt == "")
    color = np.where(failed & (not check.withheld), ORANGE, BLUE)
    ax.hlines(
        place, table[f"{term}_lower"] / error, table[f"{term}_upper"] / error, colors=list(color)
    )
    ax.scatter(table[f"{term}_bc"] / error, place, s=20, c=color)
    size = min(10.0, 200 / len(table))
    ax.set_yticks(place, [name[:28] for name in table.index], parse_math=False, fontsize=size)
    ax.set_ylim(-0.7, len(table) - 0.3)
    zero_line(ax, vertical=True)
    x_label = f"Standard errors, with {percent(check.alpha)} intervals"
    return finish(ax, f"Balance: {TERMS[term].lower()} at the cutoff", x_label, "", legend=False)


def _along(check: Refits, term: str, ax: Axes) -> Axes:
    table, placebo = check.tidy(), check.kind == "placebo"
    x = table.distance if placebo else table.radius
    label = f"Robust {percent(check.alpha)} interval"
    if check.withheld and not placebo:
        note_withheld(ax, "Intervals", check.withheld)
    else:
        label += " (too short)" * bool(check.withheld)
        ends = table[f"{term}_lower"], table[f"{term}_upper"]
        ax.vlines(x, *ends, color=BLUE, alpha=0.5, label=label)
    ax.plot(x, table[term], "o", color=BLUE, markersize=4, label="Estimate")
    zero_line(ax)
    if placebo:
        zero_line(ax, vertical=True)
        return finish(ax, "Placebo cutoffs", f"{check.labels.x}, from the real cutoff", TERMS[term])
    return finish(ax, "Donut fits", "Radius left out", TERMS[term])

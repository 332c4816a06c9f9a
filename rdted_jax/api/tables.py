"""A table for a journal, and the attributes by which the maketables package reads a fit."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

import pandas as pd

from rdted_jax.analysis.effect.honest import usual_honest
from rdted_jax.analysis.effect.honest_intervals import effect_set
from rdted_jax.analysis.outputs.data_view import control_mean
from rdted_jax.analysis.outputs.findings import gather_findings, marked_table
from rdted_jax.display.comparison import Format
from rdted_jax.display.journal import Column, journal_table
from rdted_jax.errors import InputError
from rdted_jax.options import choice, whole_number
from rdted_jax.results.findings import FamilyFindings
from rdted_jax.results.fit import FitRecord
from rdted_jax.typeset.formats import TERMS


def journal(
    fits: Mapping[str, FitRecord],
    format: str,
    digits: int,
    terms: str | Sequence[str],
    stars: bool,
    notes: str | Sequence[str],
    family: FamilyFindings | None,
) -> str:
    """Check the options of a journal's table, and return it."""
    options = journal_options(format, digits, terms, stars, notes)
    columns = {}
    for label, fit in fits.items():
        honest = usual_honest(fit) if "effect" in options[2] else ""
        pieces = None if isinstance(honest, str) else effect_set(honest)
        columns[label] = Column(gather_findings(fit), pieces, control_mean(fit))
    return journal_table(columns, *options, family)


def journal_options(
    format: str, digits: int, terms: str | Sequence[str], stars: bool, notes: str | Sequence[str]
) -> tuple[str, int, list[str], bool, list[str]]:
    """Return the options of a journal's table, checked."""
    choice("format", format, get_args(Format))
    digits = whole_number("digits", digits, 1, 17)
    shown = [choice("term", one, ("effect", "ted")) for one in dict.fromkeys(_texts(terms))]
    if not shown:
        raise InputError('terms must hold "effect", "ted" or both.')
    return format, digits, shown, bool(stars), _texts(notes)


def _texts(given: str | Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


class Tabled(FitRecord):
    """The plug-in attributes of `maketables`, which sets fits beside other packages' models."""

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """`b` is the corrected estimate, which the error belongs to. What is withheld is NaN."""
        table = marked_table(self)
        names = {"estimate_bc": "b", "std_error": "se", "statistic": "t", "pvalue": "p"}
        names |= {"lower": "ci95l", "upper": "ci95u"} if self.settings.alpha == 0.05 else {}
        shown = table[list(names)].rename(columns=names)
        if "withheld" in table:
            shown.loc[table.withheld != "", list(shown)[1:]] = float("nan")
        return shown.rename(index=TERMS).rename_axis("Coefficient")

    def __maketables_stat__(self, key: str) -> Any:
        left, right = map(int, self.n_effective)
        known = {"N": self.n, "n_left": left, "n_right": right, "h": float(self.h.mean())}
        return (known | {"se_type": self.settings.vce}).get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self.labels.y

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self.labels.fixed_effects) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, str | None]:
        return {"vcov_type": self.settings.vce, "clustervar": self.labels.clustered_by or None}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {
            "n_left": "Rows within h, left",
            "n_right": "Rows within h, right",
            "h": "Bandwidth",
        }

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "n_left", "n_right", "h"]

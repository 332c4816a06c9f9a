"""Fits that know their covariance with one another."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import pandas as pd

from rdted_jax.analysis.checks.concerns import verdict_across
from rdted_jax.analysis.effect.advice import announced
from rdted_jax.analysis.families import equality, family
from rdted_jax.analysis.families.units import Matched, match_units, overlap, panel_waves
from rdted_jax.analysis.outputs.findings import marked_table
from rdted_jax.api.contrast import Contrast
from rdted_jax.api.tables import journal
from rdted_jax.codes import Claim
from rdted_jax.core.estimates import Estimates
from rdted_jax.display.comparison import Format
from rdted_jax.display.family import family_text
from rdted_jax.docstrings import described
from rdted_jax.errors import Concern, EstimationError, InputError, attempt, warn
from rdted_jax.names import listing
from rdted_jax.options import choice
from rdted_jax.results.findings import FamilyFindings
from rdted_jax.results.fit import AnyFit, without_frame
from rdted_jax.results.inference import WaldTest
from rdted_jax.results.sealed import Sealed
from rdted_jax.results.verdict import Verdict
from rdted_jax.typeset.captions import Captions, captioned
from rdted_jax.typeset.formats import Text, setting, why

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TERMS = {"both": slice(2), "effect": slice(1), "ted": slice(1, 2)}


@described
@dataclass(frozen=True, eq=False, repr=False)
class Family(Sealed, Mapping[Any, AnyFit]):
    """A mapping of fits, with inference that holds across them. `joint` and `Fit.vary` make one.

    Attributes:
        by: What the fits differ in. A key is its value, or a tuple of several; with none, a name.
        failed: Why each other member has no fit.
    """

    by: tuple[str, ...]
    failed: dict[Any, str]
    _fits: dict[Any, AnyFit] = field(kw_only=True)
    _order: tuple[Any, ...] = field(kw_only=True)  # of all members
    _independent: bool = field(default=False, kw_only=True)

    def label(self, key: Any) -> str:
        """Return a member's name, as in "area = North".

        Args:
            key: The member's key.
        """
        return ", ".join(f"{k} = {text}" for k, text in self._shown(key).items()) or str(key)

    @property
    def cov(self) -> np.ndarray:
        """The covariance of the corrected estimates, with axes (fit, term, fit, term).

        It comes from leverage-adjusted scores, so a fit's own block can differ from its `cov`.
        """
        return self._joined.together().cov.reshape(len(self), 2, len(self), 2)

    @cached_property
    def concerns(self) -> tuple[Concern, ...]:
        """Reasons for care in comparing the fits. Each fit has its own too."""
        # Rows that are matched by their labels can still all differ, as in a long panel's waves.
        return () if self._overlap else tuple(panel_waves(self._labelled()))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of `concerns`."""
        return tuple(concern.message for concern in self.concerns)

    def tidy(self) -> pd.DataFrame:
        """Return each fit's `tidy` under its name; a member that failed has only an `error`.

        `lower_simultaneous` and `upper_simultaneous` hold for all fits at once, for the effect and
        for the TED apart. `pvalue_adjusted` allows for their number in the same way.
        """
        tables = []
        place = {key: j for j, key in enumerate(self)}
        for key in self._order:
            if key in self:
                shared = {term: one.iloc[place[key]] for term, one in self._simultaneous.items()}
                table = marked_table(self[key]).join(pd.DataFrame(shared).T).reset_index()
            else:
                table = pd.DataFrame({"error": [self.failed[key]]})
            tables.append(pd.concat([pd.DataFrame(self._keys(key), table.index), table], axis=1))
        return pd.concat(tables, ignore_index=True).fillna({"withheld": ""})

    def contrast(self, first: Any, second: Any) -> Contrast:
        """Return one fit less another. Between periods, that is a difference in discontinuities.

        Args:
            first: A fit's key or label.
            second: That of the fit to subtract.
        """
        keys = self._find(first), self._find(second)
        if keys[0] == keys[1]:
            raise InputError("A contrast needs two different fits.")
        fits, labels = [without_frame(self[key]) for key in keys], [*map(self.label, keys)]
        paired = self._paired([[*self].index(key) for key in keys])
        notes = () if paired else panel_waves(dict(zip(labels, fits, strict=True)))
        name = " less ".join(f"({one})" if self.by else one for one in labels)
        judge = partial(verdict_across, fits, _own_verdict(fits, notes, bool(paired)))
        return Contrast(
            family.difference(fits[0], fits[1], paired, name), fits[0], bool(paired), judge
        )

    def test_equal(self, term: Literal["both", "effect", "ted"] = "both") -> WaldTest:
        """Test that the effect and the TED, or one of them, is the same in all fits.

        It raises `EstimationError` if a first stage is weak, and warns if another concern
        withholds the test.

        Args:
            term: "effect", "ted" or "both".
        """
        test = self._test(choice("term", term, list(_TERMS)))
        if doubt := self._doubt():
            warn(doubt)
        return test

    def summary(self) -> str:
        """Return a row per fit, and what holds in all of them at once."""
        # Specifications of one outcome differ by design, and nobody asks whether they do.
        tests = self._tests() if not self.by and len(self) > 1 else None
        return Text(family_text(self._findings(), tests))

    def table(
        self,
        format: Format = "markdown",
        digits: int = 3,
        *,
        terms: str | Sequence[str] = ("effect", "ted"),
        stars: bool = False,
        notes: str | Sequence[str] = (),
    ) -> str:
        """Return the table of `compare(style="journal")`, with the adjusted p-values.

        Args:
            digits: Decimals.
        """
        return journal(self._labelled(), format, digits, terms, stars, notes, self._findings())

    def plot(
        self, term: str = "effect", ax: Axes | None = None, **captions: Unpack[Captions]
    ) -> Figure | Axes:
        """Draw the specification curve of "effect" or "ted", above the choices behind each fit.

        On `ax`, the curve alone.
        """
        from rdted_jax.display.figures.family import plot_curve

        term = choice("term", term, ("effect", "ted"))
        return captioned(plot_curve(self._findings(), term, ax), **captions)

    def __getitem__(self, key: Any) -> AnyFit:
        return self._fits[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return str(self.summary())

    def _announce(self) -> None:
        for key, reason in self.failed.items():
            warn(f"There is no fit for {self.label(key)}. {reason}")
        told: dict[str, list[str]] = {}
        for key, fit in self.items():
            for concern in announced(fit):
                told.setdefault(concern.message, []).append(self.label(key))
        for message, labels in told.items():
            warn(
                f"For {labels[0]}{f' and {len(labels) - 1:,} more' * (len(labels) > 1)}: {message}"
            )

    @cached_property
    def _units(self) -> list[Matched] | None:
        return None if self._independent else match_units(self._labelled())

    @cached_property
    def _overlap(self) -> bool:
        return self._units is not None and overlap(self._units)

    @cached_property
    def _joined(self) -> family.Joined:
        return family.join(list(self.values()), self._units)

    @cached_property
    def _simultaneous(self) -> dict[str, pd.DataFrame]:
        outcomes = len({fit.labels.y for fit in self.values()})
        return family.simultaneous(list(self.values()), self._joined, self._alpha, outcomes > 1)

    @property
    def _alpha(self) -> float:
        return next(iter(self.values())).settings.alpha

    def _paired(self, places: list[int]) -> Estimates | None:
        """The stack of two members, if they share errors; from the family's own if it has one."""
        if self._units is None or not overlap(units := [self._units[j] for j in places]):
            return None
        if len(self) == 2 or ("_joined" in vars(self) and len(self._joined.blocks) == 1):
            joined = self._joined.among(places)
        else:
            joined = family.join([[*self.values()][j] for j in places], units)
        return joined.blocks[0] if joined.shares else None

    def _labelled(self) -> dict[str, AnyFit]:
        return {self.label(key): fit for key, fit in self.items()}

    def _values(self, key: Any) -> dict[str, Any]:
        return dict(zip(self.by, key if len(self.by) > 1 else (key,), strict=False))

    def _choices(self) -> dict[str, list[str]]:
        return {name: [self._shown(key)[name] for key in self] for name in self.by}

    def _shown(self, key: Any) -> dict[str, str]:
        values = self._values(key).items()
        return {k: "selected" if (k, v) == ("h", None) else setting(v) for k, v in values}

    def _keys(self, key: Any) -> dict[str, Any]:
        """The columns that name a member in a table."""
        values = {
            k: v if np.isscalar(v) else self._shown(key)[k] for k, v in self._values(key).items()
        }
        return {"fit": self.label(key)} | values

    def _find(self, name: Any) -> Any:
        keys = {self.label(key): key for key in self._order}
        key = next((one for one in self._order if one == name), keys.get(str(name), self))
        if key is self:
            raise InputError(f"There is no fit {name!r}. The keys are {listing(self._order)}.")
        if key in self.failed:
            raise EstimationError(f"There is no fit for {self.label(key)}. {self.failed[key]}")
        return key

    def _findings(self) -> FamilyFindings:
        return FamilyFindings(
            fits=self._labelled(),
            verdicts=[
                verdict_across([fit], _own_verdict([fit], (), fit.has_data), Claim.TESTS)
                for fit in self.values()
            ],
            simultaneous=self._simultaneous,
            choices=self._choices(),
            failed={self.label(key): reason for key, reason in self.failed.items()},
            concerns=self.concerns,
        )

    def _test(self, term: str) -> WaldTest:
        joined = self._joined if self._overlap else None
        return equality.test_equal(list(self.values()), _TERMS[term], joined)

    def _tests(self) -> dict[str, WaldTest] | str:
        """The tests of equality, or why they are not to be cited."""
        tests = attempt(lambda: {term: self._test(term) for term in _TERMS})
        return tests if isinstance(tests, str) else self._doubt() or tests

    def _doubt(self) -> str:
        if self.concerns:
            return f"The test of equality is withheld, since {why(self.concerns)}."
        return equality.doubt_of_equality(self._labelled())


def _own_verdict(fits: Sequence[Any], notes: Iterable[Concern], whole: bool) -> Verdict:
    """Inference across fits allows for a noisy variance, if each fit has its scores or does so."""
    return Verdict(tuple(notes), all(f.has_data or f.settings.small_sample for f in fits), whole)


def some_fitted(found: Mapping[Any, Any], member: str) -> tuple[dict[Any, Any], dict[Any, str]]:
    """Part the fits from the errors in their place, and raise if there are only errors."""
    errors = {key: one for key, one in found.items() if isinstance(one, Exception)}
    if len(errors) == len(found):
        first = next(iter(errors.values()))
        kind = type(first) if len(set(map(str, errors.values()))) == 1 else EstimationError
        raise kind(f"No {member} could be fitted. For the first: {first}")
    fits = {key: one for key, one in found.items() if key not in errors}
    return fits, {key: str(error) for key, error in errors.items()}

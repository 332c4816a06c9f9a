"""The one decision on what a fit may claim, which every output shows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import ClassVar, TypeVar

import pandas as pd

from rdted_jax.codes import NOISY_VARIANCE, Claim
from rdted_jax.codes import ConcernCode as Code
from rdted_jax.errors import Concern
from rdted_jax.estimation.sealed import Sealed


@dataclass(frozen=True)
class Verdict:
    """A fit's concerns, and what follows from them."""

    concerns: tuple[Concern, ...] = ()
    small_sample: bool = False
    whole_clusters: bool = False  # as what is derived from a fit may take them, if it does not

    def about(self, _claim: Claim) -> "Verdict":
        """Serve as the judge of any claim."""
        return self

    def adding(self, concerns: Iterable[Concern]) -> "Verdict":
        """Return the verdict with further concerns."""
        return replace(self, concerns=(*self.concerns, *concerns))

    def against(self, claim: Claim) -> tuple[Concern, ...]:
        """Return the concerns that withhold a claim."""
        met = self.met()
        return tuple(one for one in self.concerns if claim in one.withholds and one.code not in met)

    def met(self) -> tuple[Code, ...]:
        """Return the codes that withhold nothing here."""
        # Where the variance is noisy, chance alone often parts whole clusters from split ones.
        whole = self.whole_clusters or any(map(self.has, NOISY_VARIANCE))
        return NOISY_VARIANCE * self.small_sample + (Code.SPLIT_CLUSTERS,) * whole

    def allows(self, claim: Claim) -> bool:
        """Say whether no concern withholds a claim."""
        return not self.against(claim)

    def codes(self, claim: Claim) -> tuple[str, ...]:
        """Return the codes of the concerns that withhold a claim."""
        return tuple(dict.fromkeys(one.code for one in self.against(claim)))

    def marked(self, table: pd.DataFrame, claim: Claim) -> pd.DataFrame:
        """Return a table whose rows all make one claim, with any codes that withhold it."""
        return table.assign(withheld=", ".join(codes)) if (codes := self.codes(claim)) else table

    def of_term(self, term: str) -> tuple[Concern, ...]:
        """Return the concerns that withhold a term's test."""
        return self.against(claim_of_test(term)) + self.against(Claim.SLOPE) * (term == "ted")

    def bounds(self, term: str) -> bool:
        """Say whether a term's interval is shown. A fuzzy design's jumps divide by nothing."""
        own = self.allows(Claim.INTERVALS) or claim_of_test(term) != Claim.TESTS
        return own and (term != "ted" or self.allows(Claim.SLOPE))

    def by_term(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table with a row per term, with any codes that withhold a row's test."""
        marks = [", ".join(dict.fromkeys(c.code for c in self.of_term(t))) for t in table.index]
        return table.assign(withheld=marks) if any(marks) else table

    @property
    def too_short(self) -> bool:
        """Whether the variance is too small, and not only the estimate in doubt."""
        return not self.allows(Claim.PLACEBO)

    def has(self, code: str) -> bool:
        """Say whether it has a concern of this kind."""
        return any(one.code == code for one in self.concerns)

    def withheld(self) -> dict[str, tuple[str, ...]]:
        """Return each withheld claim with the codes that withhold it."""
        return {claim.value: self.codes(claim) for claim in Claim if not self.allows(claim)}


def claim_of_test(term: str) -> Claim:
    """Return the claim that a term's test is. A fuzzy design's jumps divide by nothing."""
    return Claim.TESTS if term in ("effect", "ted") else Claim.HONEST


# The checks behind a verdict run only when something needs them, and only those for one claim.
Judge = Callable[[Claim], Verdict]


def _no_concern(_claim: Claim) -> Verdict:
    return Verdict()


@dataclass(frozen=True, eq=False, repr=False)
class Judged(Sealed):
    """A result that follows from a fit, and so is bound by its verdict."""

    _INTERNAL: ClassVar[tuple[str, ...]] = ("judge", "against")

    judge: Judge = field(default=_no_concern, kw_only=True, repr=False)
    _CLAIM: ClassVar[Claim]

    @property
    def withheld(self) -> tuple[Concern, ...]:
        """The fit's concerns under which this result does not stand; none if it does."""
        return self.against(self._CLAIM)

    def against(self, claim: Claim) -> tuple[Concern, ...]:
        return self.judge(claim).against(claim)


@dataclass(frozen=True, eq=False, repr=False)
class LinearInModerators(Judged):
    """A result that needs the effect to be linear in the moderators, but not in the score."""

    _INTERNAL: ClassVar[tuple[str, ...]] = ("own_concerns",)

    own_concerns: tuple[Concern, ...] = field(default=(), kw_only=True, repr=False)

    @property
    def withheld(self) -> tuple[Concern, ...]:
        """The concerns under which this result does not stand; none if it does."""
        found = (one for one in self.against(Claim.BAND) if one.code != Code.NONLINEAR)
        return (*found, *self.own_concerns)

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return Verdict(self.withheld).marked(table, Claim.BAND)


Result = TypeVar("Result", bound=Judged)


def judged(result: Result, verdict: Judge) -> Result:
    """Return a result bound by a verdict."""
    return replace(result, judge=verdict)

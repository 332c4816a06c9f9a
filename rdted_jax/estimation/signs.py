"""Where a band gives the effect a sign, in the running variable's own units."""

from collections.abc import Iterable

from rdted_jax.estimation.base_fit import LocalEstimate
from rdted_jax.estimation.places import Scale
from rdted_jax.estimation.ranges import Interval

# A sliver holds fewer rows than this, or less than this share of those within h.
_LEAST_ROWS, _LEAST_SHARE = 10, 0.01


def substantial(fit: LocalEstimate, signs: Iterable[Interval]) -> list[Interval]:
    """Return the stretches that are no slivers."""
    within = fit.n_effective.sum()

    def rows(one: Interval) -> float:
        if one.share is None:  # without the data, as if the rows were spread evenly
            return within * (one.high - one.low) / fit.h.sum()
        return one.share * fit.n

    return [one for one in signs if rows(one) >= max(_LEAST_ROWS, _LEAST_SHARE * within)]


def signs_in_words(fit: LocalEstimate, signs: Iterable[Interval]) -> str:
    """Say "positive for age from 62 to 68 (20% of rows)", for each stretch."""
    scale, whole = Scale(fit.cutoff, fit.labels), "weight" if fit.labels.weights else "rows"

    def one(piece: Interval) -> str:
        sign = "positive" if piece.sign > 0 else "negative"
        share = "" if piece.share is None else f" ({_share(piece.share)} of {whole})"
        return f"{sign} for {scale.name} {scale.stretch(piece.low, piece.high)}{share}"

    return " and ".join(map(one, signs))


def _share(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"

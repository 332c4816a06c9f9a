"""Why the effect changes with the score."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from rdted_jax.estimation.inference import Inference
from rdted_jax.estimation.places import Scale
from rdted_jax.estimation.verdict import LinearInModerators
from rdted_jax.signatures import public
from rdted_jax.typeset.formats import Text, matched, why, wrapped


@public
@dataclass(frozen=True, eq=False, repr=False)
class SplitTed(LinearInModerators):
    """The TED in two parts. It assumes that the effect is linear in the moderators.

    Attributes:
        direct: How the effect changes with the score among rows whose moderators are alike.
        composition: How it changes because rows with other scores have other moderators.
        ted: Their sum, which estimates what the fit's own TED does.
    """

    _INTERNAL: ClassVar[tuple[str, ...]] = ("sentences",)

    direct: Inference
    composition: Inference
    ted: Inference
    _table: pd.DataFrame
    _scale: Scale
    _names: str  # of the moderators

    def tidy(self) -> pd.DataFrame:
        """Return a row for each part, and one for their sum."""
        return self._marked(self._table.copy())

    def summary(self) -> str:
        """Say how large each part is."""
        return Text(wrapped([self.sentences()]))

    def __repr__(self) -> str:
        return str(self.summary())

    def sentences(self) -> str:
        x = self._scale.labels.x
        parts = {"direct part": self.direct, "composition": self.composition}
        if doubts := self.withheld:
            return f"The split of the TED into its two parts is withheld, since {why(doubts)}."
        direct, composition = (
            "{}, within {}".format(*matched(one.estimate, one.lower, one.upper))
            for one in parts.values()
        )
        found = [name for name, one in parts.items() if one.lower > 0 or one.upper < 0]
        told = {0: "Neither part", 1: f"Only the {''.join(found)}", 2: "Each part"}[len(found)]
        return (
            f"The TED has two parts. Per {self._scale.step}, the effect changes by {direct}, among "
            f"rows alike in {self._names} (the direct part). It changes by {composition}, because "
            f"other rows stand at other values of {x} (composition). {told} can be told from zero."
        )

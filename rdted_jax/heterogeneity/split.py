"""The decomposition of the TED into a direct part and a change in the moderators' composition."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from rdted_jax.core.fitting.moderation import split_ted
from rdted_jax.engine.runner import NUMPY
from rdted_jax.estimation.inference import Inference
from rdted_jax.estimation.running_scale import RunningScale
from rdted_jax.estimation.verdict import LinearInModerators
from rdted_jax.estimation.wald import inference_table, inferences
from rdted_jax.heterogeneity.effects import at_means, dof_of, few_dof, in_words
from rdted_jax.signatures import public
from rdted_jax.typeset.formats import Text, estimate_and_interval, why, wrapped

if TYPE_CHECKING:
    from rdted_jax.heterogeneity.result import Moderation


@public
@dataclass(frozen=True, eq=False, repr=False)
class SplitTed(LinearInModerators):
    """The TED in two parts. It assumes that the effect is linear in the moderators.

    `Moderation.split_ted` returns it. The TED is that of Dong and Lewbel (2015), and the split is
    this package's extension.

    Attributes:
        direct: How the effect changes with the running variable at fixed moderators.
        composition: How it changes because the moderators' means vary with the running variable.
        ted: Their sum, which estimates what the fit's own TED does.

    Examples:
        >>> import rdted_jax as rd
        >>> data = rd.draw("dgp2", n=2000)
        >>> data["age"] = 20 + data.index % 50
        >>> moderation = rd.fit("y", "x", data=data, h=0.3).moderate("age")
        >>> list(moderation.split_ted().tidy().index)
        ['direct', 'composition', 'ted']
    """

    _INTERNAL: ClassVar[tuple[str, ...]] = ("sentences",)

    direct: Inference
    composition: Inference
    ted: Inference
    _table: pd.DataFrame
    _scale: RunningScale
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
        """Return the summary as one paragraph, not yet wrapped."""
        x = self._scale.labels.x
        parts = {"direct part": self.direct, "composition": self.composition}
        if doubts := self.withheld:
            return f"The split of the TED into its two parts is withheld, since {why(doubts)}."
        direct, composition = (
            "{}, within {}".format(*estimate_and_interval(part.estimate, part.lower, part.upper))
            for part in parts.values()
        )
        significant = [name for name, part in parts.items() if part.lower > 0 or part.upper < 0]
        if len(significant) == 1:
            subject = f"Only the {significant[0]}"
        else:
            subject = "Each part" if significant else "Neither part"
        return (
            f"The TED has two parts. Per {self._scale.step}, the effect changes by {direct}, among "
            f"rows alike in {self._names} (the direct part). It changes by {composition}, because "
            f"other rows stand at other values of {x} (composition). "
            f"{subject} can be told from zero."
        )


def decompose_ted(moderation: Moderation) -> SplitTed:
    """Split the overall TED into its direct part and its composition part."""
    dof = dof_of(moderation, np.kron(np.eye(2), at_means(moderation)))
    estimates = NUMPY(split_ted, moderation.result.record())
    fit = moderation.fit
    estimates = estimates._replace(dof=dof if fit.settings.small_sample else None)
    parts = inferences(estimates, fit.settings.alpha)
    noisy = few_dof(moderation, dof, "The split")
    scale = RunningScale(fit.cutoff, fit.labels)
    names = in_words(moderation.moderators)
    direct, composition, ted = parts.values()
    return SplitTed(
        direct, composition, ted, inference_table(parts), scale, names, own_concerns=noisy
    )

"""The assumptions under which an effect can be extrapolated, and the words that describe each.

- `smooth`: a bounded third derivative (Armstrong and Kolesár, 2020).
- `monotone`: monotonicity of the counterfactual mean, which gives a bound.
- `linear`: a linear treatment effect (Dong and Lewbel, 2015; Okamoto, 2025).
- `same_effect`: a constant effect given covariates, estimated as by Calonico, Cattaneo, Farrell,
  Palomba and Titiunik (2025).
- `ignorable_score`: conditional independence (Angrist and Rokkanen, 2015).
- `parallel_outcome`: parallel trends with a pretest, as in the comparison regression discontinuity
  design (Wing and Cook, 2013).
- `parallel_groups`: constant bias between groups with different cutoffs (Cattaneo, Keele, Titiunik
  and Vazquez-Bare, 2021).
- `ignorable_takeup`: external validity across compliance types (Bertanha and Imbens, 2020).
"""

from typing import NamedTuple


class Wording(NamedTuple):
    """The texts of one assumption. They may hold {x}, {y}, {given}, {earlier} and {bound}."""

    short: str
    statement: str
    violation: str  # what a breakdown measures, with a place for its size
    needs: str = ""  # the argument without which it cannot run
    adds: str = ""  # what that argument would add


ASSUMPTIONS = {
    "smooth": Wording(
        "curves are smooth",
        "the mean of {y}, with and without treatment, has a third derivative of at most {bound} "
        "in size",
        "A third derivative of {}",
    ),
    "monotone": Wording(
        "trends do not turn",
        "the mean of {y} that is not observed keeps the direction that it has where it is",
        "A step of {} against that direction",
    ),
    "linear": Wording(
        "the effect is a line",
        "the effect is a straight line in {x}",
        "A bend of {} per squared unit of the score",
    ),
    "same_effect": Wording(
        "alike rows gain alike",
        "the effect is linear in {given} and, given that, the same at every {x}",
        "A slope of {} in the effect",
    ),
    "ignorable_score": Wording(
        "the score adds nothing",
        "{y} is linear in {given} and, given that, does not depend on {x}, with or without "
        "treatment",
        "A bend of {} per squared unit of the score",
        "given",
        "Covariates that explain why {y} moves with {x} (given=, --given) would let each side "
        "stand in for the other.",
    ),
    "parallel_outcome": Wording(
        "outcomes run parallel",
        "without treatment, the mean of {y} is that of {earlier} plus a constant",
        "A bend of {} per squared unit of the score",
        "comparison",
        "The same outcome from before the treatment (comparison=, --comparison) would stand in "
        "for the untreated one.",
    ),
    "parallel_groups": Wording(
        "groups run parallel",
        "without treatment, the mean of {y} is that of the other group plus a constant",
        "A gap of {} between the groups' slopes",
        "other",
        "A group that faces a stricter cutoff (other=, --other) would show the untreated trend up "
        "to that.",
    ),
    "ignorable_takeup": Wording(
        "take-up is as if random",
        "at each {x}, compliers have the same outcomes as other rows, with and without treatment",
        "A selection bias of {}",
    ),
}
# `same_effect` without covariates.
CONSTANT = Wording(
    "the effect is constant", "the effect is the same at every {x}", "A slope of {} in the effect"
)
# The three averages of a fuzzy design.
QUANTITIES = {
    "eligibility": "The effect of being eligible, over all rows",
    "compliers": "The effect of the treatment, over compliers",
    "all": "The effect of the treatment, over all rows",
}

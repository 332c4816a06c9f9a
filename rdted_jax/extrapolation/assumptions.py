"""The assumptions under which an effect reaches away from the cutoff, in words."""

from typing import NamedTuple


class Wording(NamedTuple):
    """What is said of one assumption. Texts may hold {x}, {y}, {given}, {earlier} and {bound}."""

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

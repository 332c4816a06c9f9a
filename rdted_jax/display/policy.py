"""A moved cutoff in words."""

from rdted_jax.display.formats import number, why
from rdted_jax.results.inference import Inference
from rdted_jax.results.policy import CutoffChangeRecord


def describe_change(change: CutoffChangeRecord) -> str:
    """Say who is moved, and with what consequence."""

    def show(one: Inference) -> str:
        estimate, lower, upper = (number(v, 4) for v in (one.estimate, one.lower, one.upper))
        if change.withheld:
            return f"{estimate} (interval withheld: {why(change.withheld)})"
        return f"{estimate} (robust interval {lower} to {upper})"

    return (
        f"With the cutoff at {change.cutoff}, {len(change.rows):,} rows ({change.share:.1%}) "
        f"{'gain' if change.expands else 'lose'} eligibility.\n"
        f"Their average effect is {show(change.average_effect)}.\n"
        f"The mean outcome changes by {show(change.population_change)}."
    )

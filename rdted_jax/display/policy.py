"""A moved cutoff in words."""

from rdted_jax.results.inference import Inference
from rdted_jax.results.policy import CutoffChangeRecord


def describe_change(change: CutoffChangeRecord) -> str:
    """Say who is moved, and with what consequence."""

    def show(one: Inference) -> str:
        return f"{one.estimate:.4g} (robust interval {one.lower:.4g} to {one.upper:.4g})"

    return (
        f"With the cutoff at {change.cutoff}, {len(change.rows):,} rows ({change.share:.1%}) "
        f"{'gain' if change.expands else 'lose'} eligibility.\n"
        f"Their average effect is {show(change.average_effect)}.\n"
        f"The mean outcome changes by {show(change.population_change)}."
    )

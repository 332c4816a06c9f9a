"""Telling a kink from a jump."""

from dataclasses import replace

from rdted_jax.codes import ConcernCode as Code
from rdted_jax.engine.dataset import Dataset
from rdted_jax.errors import Concern, attempt
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.fitting import build_fit
from rdted_jax.estimation.immediate_concerns import WEAK_F
from rdted_jax.estimation.wald import first_stage_f, inferences
from rdted_jax.inputs.settings import Settings, for_kink
from rdted_jax.numerals import number, p_equals

# A schedule with no noise makes any jump significant. It must also be this share of what the kink
# adds over h.
_SLIGHT = 0.02


def jump_concerns(fit: BaseFit) -> list[Concern]:
    """Return the concerns that a kink's treatment, or else its outcome, jumps."""
    labels = fit.labels
    if found := _jump_in(fit, "treatment"):
        message = (
            f"There is a jump in {labels.treatment} at the cutoff, {found}. The ratio of the kinks "
            "then mixes the effect with its change along x. Use the jump: rd.fit (rdted fit)."
        )
        return [Concern(Code.TREATMENT_JUMP, message)]
    if found := _jump_in(fit, "outcome"):
        message = (
            f"There is a jump in {labels.y} at the cutoff, {found}, which a kink in the treatment "
            "cannot explain. Look for another rule that starts there, or for sorting."
        )
        return [Concern(Code.OUTCOME_JUMP, message)]
    return []


def pointer_to_kink(dataset: Dataset, settings: Settings) -> str:
    """Return advice for a fuzzy fit whose treatment bends and does not jump; else nothing."""
    if dataset.labels.treatment is None:
        return ""
    own = for_kink(replace(settings, p=1, q=2, bwselect="mserd"))
    fit = attempt(lambda: build_fit(dataset, own))
    if isinstance(fit, str) or not first_stage_f(fit.jumps, 1) >= WEAK_F:
        return ""
    if _jump_in(fit, "treatment"):
        return ""
    change = number(settings.direction * fit.jumps.estimate[3], 3)
    return (
        f"The slope of {fit.labels.treatment} changes by {change} at the cutoff, where it shows no "
        "jump. That is a kink design, for rd.kink (rdted kink)."
    )


def _jump_in(fit: BaseFit, output: str) -> str:
    """A clear jump in words, or nothing. The two tests share the fit's level."""
    found = inferences(fit.jump_estimates, fit.settings.alpha)
    if (jump := found.get(f"{output}_jump")) is None:
        return ""
    level, bend = 2 * fit.settings.alpha / len(found), found[f"{output}_kink"].estimate
    if not (jump.pvalue < level and abs(jump.estimate_bc) > _SLIGHT * abs(bend) * fit.h.mean()):
        return ""
    return f"by {number(jump.estimate_bc, 3)} ({p_equals(jump.pvalue)})"

"""A fit's answers to four questions, in plain words. Each says only what the verdict allows."""

from rdted_jax import defaults
from rdted_jax.codes import Claim, ConcernCode
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.inference import LinearityTest
from rdted_jax.estimation.places import Scale
from rdted_jax.estimation.ranges import Interval, within
from rdted_jax.estimation.signs import signs_in_words, substantial
from rdted_jax.honest_inference.intervals import HonestFindings
from rdted_jax.honest_inference.text import misses_the_cutoff, sign_of, why_wider
from rdted_jax.summaries.findings import Checks, Findings
from rdted_jax.typeset.formats import matched, number, pair, percent, pieces, why

# The data speak for a line only if they hold any bend to this share of the effect.
_SLIGHT_BEND = 0.25

_FURTHER = "See also extrapolate."


def what_is_it(found: Findings) -> str:
    """Give the effect with its interval, and what a reader must know to use them."""
    fit, verdict, row = found.fit, found.verdict, found.table.loc["effect"]
    level = percent(fit.settings.alpha)
    if not verdict.allows(Claim.INTERVALS) and found.anderson_rubin is not None:
        effects = pieces(found.anderson_rubin.effect_set(), 3)
        lines = [
            f"The first stage is weak: the Anderson-Rubin {level} set for the effect is {effects}"
        ]
    else:
        estimate, ends = matched(row.estimate, row.lower, row.upper)
        subject = "The effect" if fit.jumps is None else "The compliers' effect"
        lines = [f"{subject} at the cutoff is {estimate}, with a robust {level} interval of {ends}"]
    if verdict.too_short:
        lines[0] += ", which may be far too short"
    elif verdict.allows(Claim.INTERVALS) and not verdict.allows(Claim.TESTS):
        lines[0] += ", which is unreliable"
    lines[0] += "."
    if verdict.allows(Claim.INTERVALS):
        lines.append(_outside(found, "effect"))
    if found.first_stage is not None and found.reduced_form is not None:
        taken, outcome = (
            "{} {}".format(*matched(one.estimate, one.lower, one.upper))
            for one in (found.first_stage.jump, found.reduced_form)
        )
        lines.append(
            f"Eligibility moves {fit.labels.y} by {outcome} (the reduced form), and "
            f"{fit.labels.treatment} by {taken} (the first stage)."
        )
    return _joined(lines)


def questions(found: Findings, checks: Checks) -> dict[str, str]:
    """Return the other three questions, each with its answer."""
    count = len(found.verdict.concerns)
    noted = "No concern was raised." if not count else f"Mind the warning{'s' * (count > 1)}."
    return {
        "How firm is it?": _joined([_how_firm(found, checks.honest), noted]),
        "Does it change?": _does_it_change(found, checks),
        "How far does it hold?": _joined(
            [_along_a_line(found, checks), _with_bends(found, checks), _FURTHER]
        ),
    }


def bend_in_words(found: Findings, test: LinearityTest, reach: float) -> str:
    """Say how far from a line the test's interval lets the effect be, at a distance `reach`."""
    gap, size = max(abs(test.lower), abs(test.upper)) * reach**2 / 2, abs(found.fit.estimate[0])
    place = f"{number(reach, 3)} from the cutoff"
    if gap <= _SLIGHT_BEND * size:
        return f"At {place}, its curvature would take it at most {number(gap, 2)} off the line."
    times = f" ({number(gap / size, 2)} times the effect)" if gap >= size > 0 else ""
    return (
        f"These data cannot tell whether it does: at {place} it could be {number(gap, 2)} off the "
        f"line{times}."
    )


def _outside(found: Findings, term: str) -> str:
    row = found.table.loc[term]
    if row.lower <= row.estimate <= row.upper:
        return ""
    estimate, centre = (
        matched(v, row.lower, row.upper)[0] for v in (row.estimate, row.estimate_bc)
    )
    return (
        f"The estimate, {estimate}, lies outside this interval, which is centred on {centre} to "
        "correct a large bias from bends within h. Go by the interval."
    )


def _robust_sign(found: Findings, term: str) -> int:
    row = found.table.loc[term]
    return int(row.lower > 0) - int(row.upper < 0)


def _how_firm(found: Findings, honest: HonestFindings | str) -> str:
    doubts = found.verdict.against(Claim.HONEST)
    if isinstance(honest, str):
        if doubts:
            return f"That cannot be said, since {why(doubts)}."
        return f"There is no honest interval, which would allow for the worst bias. {honest}"
    fit, sign, robust = honest.fit, sign_of(honest.effect), _robust_sign(found, "effect")
    shown = f"{pieces(honest.effect.pieces)}, at h = {pair(fit.h, 3)}"
    allowing = "for the worst bias of a smooth curve"
    guess = "the given bound" if fit.bound_source == "given" else "what the data suggest"
    limit = 0 if doubts else honest.effect.breakdown_bound
    times = fit.bound and limit and number(limit / fit.bound, 2)
    # An interval that holds zero would hold it all the more with a larger variance.
    if doubts and sign:
        fault = "may be too short" if found.verdict.too_short else "is in doubt"
        return (
            f"That cannot be said, since {why(doubts)}. The honest interval, which allows "
            f"{allowing}, is {shown}, but {fault} as well."
        )
    if not found.verdict.allows(Claim.INTERVALS) and found.anderson_rubin is not None:
        text = f"The honest set allows for a weak first stage, and {allowing}: {shown}."
        sets = honest.effect.pieces, found.anderson_rubin.effect_set()
        holds = [any(low <= 0 <= high for low, high in one) for one in sets]
        return text + " The two sets disagree about zero." * (holds[0] != holds[1])
    if sign == robust != 0:
        text = (
            f"It stays {'above' if sign > 0 else 'below'} zero when we allow {allowing}: the "
            f"honest interval is {shown}."
        )
        overturn = f" That fails only at a third derivative {times} times {guess}."
        return text + overturn * bool(times)
    if sign == robust:
        return (
            f"Zero cannot be ruled out. The honest interval, which allows {allowing}, agrees: "
            f"{shown}."
        )
    text = (
        f"The two intervals disagree about {'the sign' if sign * robust else 'zero'}. The honest "
        f"one, which allows {allowing}, is {shown}."
    )
    if times and not sign:
        limited = f"the third derivative is under {times} times {guess}"
        return f"{text} It leaves zero out only if {limited}."
    return f"{text} So the finding depends on the method and its bandwidth."


def _does_it_change(found: Findings, checks: Checks) -> str:
    fit, verdict, row, honest = found.fit, found.verdict, found.table.loc["ted"], checks.honest
    ted = f"its change per {Scale(fit.cutoff, fit.labels).step} (the TED)"
    estimate, ends = matched(row.estimate, row.lower, row.upper)
    if doubts := verdict.against(Claim.TESTS):
        shown = f" The estimate of {ted} is {estimate}." * verdict.allows(Claim.INTERVALS)
        return f"The test is withheld, since {why(doubts)}.{shown}"
    sign = _robust_sign(found, "ted")
    bends = " at the cutoff, though it bends away from there" * verdict.has(ConcernCode.NONLINEAR)
    lines = [f"No trend is found{bends}: {ted} lies in {ends}.", _could_miss(fit, checks)]
    if sign:
        way = "rises" if sign > 0 else "falls"
        lines = [f"It {way} with {fit.labels.x}: {ted} is {estimate}, within {ends}."]
    lines.append(_outside(found, "ted"))
    if not isinstance(honest, str) and sign_of(honest.ted) != sign:
        differs = (
            "leaves zero out"
            if not sign
            else "has the other sign"
            if sign_of(honest.ted)
            else ("includes zero")
        )
        lines.append(f"But the honest interval, {pieces(honest.ted.pieces)}, {differs}.")
    return _joined(lines)


def _could_miss(fit: BaseFit, checks: Checks) -> str:
    """How large a TED the test could miss, and what that is against the effect."""
    if (size := checks.detectable.get("ted")) is None:
        return ""
    text = f"{defaults.POWER:.0%} power needs a TED of ±{number(size, 2)}"
    if not (effect := abs(fit.estimate[0])):
        return f"{text}."
    return f"{text}, or {number(size * fit.h.mean() / effect, 2)} times the effect per bandwidth."


def _along_a_line(found: Findings, checks: Checks) -> str:
    fit = found.fit
    if doubts := found.verdict.against(Claim.BAND):
        return f"The linear band is withheld, since {why(doubts)}."
    every = found.band.excludes_zero()
    wider = _robust_sign(found, "effect") and misses_the_cutoff(fit.window, every)
    note = " A band must hold at all points at once, so it is wider than the interval." * bool(
        wider
    )
    if not (signs := substantial(fit, every)):
        return (
            f"Even if it follows a straight line, its sign is known {_nowhere(fit, every)}.{note}"
        )
    text = f"If it follows a straight line, it is {signs_in_words(fit, signs)}."
    if isinstance(test := checks.linearity, str):
        return f"{text} These data cannot test whether it does.{note}"
    reach = max(max(-one.low, one.high) for one in signs)
    return f"{text} {bend_in_words(found, test, reach)}{note}"


def _nowhere(fit: BaseFit, slivers: list[Interval]) -> str:
    low, high = within(fit.window, fit.support)
    if slivers:
        return "only on a sliver that holds almost no rows"
    scale = Scale(fit.cutoff, fit.labels)
    return f"for no {scale.name} {scale.stretch(low, high)}" if low <= high else "nowhere"


def _with_bends(found: Findings, checks: Checks) -> str:
    honest = checks.honest
    if isinstance(honest, str) or honest.band is None or not found.verdict.allows(Claim.HONEST):
        return ""
    claim = f"its sign is known {_nowhere(found.fit, honest.signs) if honest.signs else 'nowhere'}"
    if signs := substantial(found.fit, honest.signs):
        claim = f"it is {signs_in_words(found.fit, signs)}"
    return f"If it is only smooth (the honest band), {claim}.{why_wider(honest)}"


def _joined(sentences: list[str]) -> str:
    return " ".join(filter(None, sentences))

"""The assumptions that give the effect itself a shape, and so carry it from the cutoff."""

from dataclasses import replace

import numpy as np

from rdted_jax.codes import Claim, ConcernCode
from rdted_jax.core.fitting.moderation import totals
from rdted_jax.core.fitting.stretches import along_line, per_complier
from rdted_jax.diagnostics.concerns import verdict_of
from rdted_jax.diagnostics.linearity import linearity
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import attempt
from rdted_jax.estimation.base_fit import BaseFit
from rdted_jax.estimation.inference import WaldTest
from rdted_jax.estimation.places import Scale
from rdted_jax.extrapolation.averages import of_compliers
from rdted_jax.extrapolation.question import Answer, Question, Test, largest, pick, zero_test
from rdted_jax.heterogeneity.concerns import test_of_squares
from rdted_jax.heterogeneity.effects import dof_of
from rdted_jax.heterogeneity.overlap import overlap
from rdted_jax.heterogeneity.result import Moderation
from rdted_jax.heterogeneity.transport import free_of_the_score, mean_products


def linear(question: Question) -> dict[str, Answer]:
    """The paper's line, at each stretch's mean distance."""
    mean, square = question.stretches.moments @ question.stretches.mix.T
    answers, served = {}, np.full(len(mean), "", object)
    for quantity, fit in question.fits.items():
        test, allowed = linearity(fit), np.nan
        result: WaldTest | str = str(test)
        if not isinstance(test, str):
            result = WaldTest((test.estimate_bc / test.std_error) ** 2, test.pvalue, 1)
            allowed = max(abs(test.lower), abs(test.upper)) / 2
        jumps, tests = (
            fit.jump_estimates._replace(dof=fit.dof),
            [Test("a bend at the cutoff", result)],
        )
        if fit.jumps is None:
            found = jumps.combine(np.column_stack([mean**0, mean]), ["effect"] * len(mean))
        else:
            found = NUMPY(along_line, jumps, mean, square)
        answer = Answer(found, square, allowed + 0 * mean, served, tests, whole_clusters=False)
        answers[quantity] = (
            answer if fit.jumps is None else of_compliers(answer, fit)._replace(exposure=square)
        )
    return answers


def same_effect(question: Question) -> dict[str, Answer]:
    """The effect at the cutoff, of rows like those in each stretch."""
    answers, distance = {}, np.abs(question.stretches.mix @ question.stretches.moments[0])
    for quantity, fit in question.fits.items():
        answer = (_moderated if question.given else _constant)(question, fit)
        # An effect that bends is not free of the score, whatever its slope at the cutoff.
        bends = [c for c in verdict_of(fit, Claim.BAND).concerns if c.code == ConcernCode.NONLINEAR]
        answers[quantity] = answer._replace(exposure=distance, concerns=[*answer.concerns, *bends])
    return answers


def _constant(question: Question, fit: BaseFit) -> Answer:
    pair, count = fit.effect_estimates._replace(dof=fit.dof), len(question.stretches.edges)
    ted, served = pair.take("ted"), np.full(count, "", object)
    allowed = np.repeat(largest(ted, fit.settings.alpha), count)
    tests = [Test("a slope of the effect at the cutoff", zero_test(ted))]
    return Answer(pick(pair, [0] * count), allowed, allowed, served, tests, whole_clusters=False)


def _moderated(question: Question, fit: BaseFit) -> Answer:
    record, stretches, dataset = (
        Moderation.given(fit, question.given),
        question.stretches,
        fit.dataset,
    )
    weights, scale, count = dataset.weights(), Scale(fit.cutoff, fit.labels), len(stretches.edges)
    size, lacking = 1 + len(record.result.origin), np.full(count, "", object)
    products, concerns = np.tile(np.eye(size), (count, 1, 1)), [*question.jumps, *record.notes]
    for j in np.flatnonzero(stretches.rows).tolist():
        slots = stretches.slots(j)
        values = [one.values[dataset.order[slots]] for one in record.moderators]
        if isinstance(own := attempt(lambda: mean_products(record, values, weights[slots])), str):  # noqa: B023
            lacking[j] = own
            continue
        products[j], whose = own, f"the stretch {scale.stretch(*stretches.edges[j])}"
        concerns += overlap(record.moderators, record.near, values, weights[slots], whose)[1]
    dof = np.array([dof_of(record, np.kron(np.eye(2), one[0])) for one in products])
    effects, slopes = (
        NUMPY(totals, record.result.record(), products, term)._replace(dof=dof.repeat(2))
        for term in ("effect", "ted")
    )
    allowed = largest(NUMPY(per_complier, slopes), fit.settings.alpha)
    slope = attempt(lambda: free_of_the_score(record))
    what = "a slope of the effect at the cutoff, among alike rows"
    # The next fit is the largest of all, and needs none of this one's row weights.
    record = replace(
        record, result=record.result._replace(weights=record.result.weights[:0].copy())
    )
    squares = test_of_squares(record)
    tests = [Test(what, slope, part=0.5 if squares else 1)]
    tests += [Test("a bend of the effect in a covariate", squares, part=0.5)] if squares else []
    return of_compliers(Answer(effects, allowed, allowed, lacking, tests, concerns=concerns), fit)

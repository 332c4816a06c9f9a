"""The effect given moderators w: τ(z, w) = θ + ξᵀw + z (θ′ + ξ′ᵀw)."""

from dataclasses import replace
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from rdted_jax.core.arrays import Array, ops, xp
from rdted_jax.core.arrays.linalg import epsilon, normal, orthonormalize, positive
from rdted_jax.core.estimates import Errors, Estimates
from rdted_jax.core.fitting.adjusted_residuals import adjusted_residuals
from rdted_jax.core.fitting.both_sides import from_one_origin, joint_jumps, kernel_weights
from rdted_jax.core.fitting.estimands import complier_effects
from rdted_jax.core.fitting.estimator import in_table_units, rounding_status
from rdted_jax.core.fitting.regression import Regression, bias_corrected, regress
from rdted_jax.core.sample.clusters import count_clusters
from rdted_jax.core.sample.kernels import KERNELS
from rdted_jax.core.sample.power_sums import PowerSums
from rdted_jax.core.sample.rows import Sample
from rdted_jax.core.sample.windows import count_within
from rdted_jax.core.status import Status, first_failure, nan_unless, require
from rdted_jax.core.traced_params import TracedParams
from rdted_jax.docstrings import described
from rdted_jax.options import StaticConfig, regression_vce


class Moderated(NamedTuple):
    """The numbers of `record`, for moderators that are measured from `origin` in `unit`s."""

    values: Annotated[Array, "estimate"]
    corrected: Annotated[Array, "estimate"]
    ways: Annotated[Array, "way estimate estimate"]
    origin: Annotated[Array, "moderator"]
    unit: Annotated[Array, "moderator"]
    weights: Annotated[Array, "coefficient row"]  # of y in (θ, ξ, θ′, ξ′)
    cluster: Annotated[Array, "way row"] | None
    h: Annotated[Array, "side"]
    b: Annotated[Array, "side"]
    n_effective: Annotated[Array, "side"]
    covariates_used: Annotated[Array, "covariate"]
    status: Annotated[Array, ""]

    def record(self) -> Estimates:
        """Return the estimates, under the names of `_names`."""
        count = len(self.origin)
        names = _names(count, fuzzy=len(self.values) > 4 * count + 2)
        return Estimates.of_ways(names, self.values, self.corrected, self.ways)

    def at(self, w: Annotated[Array, "... moderator"]) -> Annotated[Array, "... entry"]:
        """Return the (1, w) that the coefficients apply to."""
        own = (w - self.origin) / self.unit
        return xp.concatenate([xp.ones_like(own[..., :1]), own], axis=-1)

    def in_own_units(self) -> Annotated[Array, "entry entry"]:
        """Return the matrix that turns coefficients into those at w = 0, per unit of w."""
        slopes = xp.diag(xp.concatenate([self.unit[:1], 1 / self.unit]))[1:]
        return xp.concatenate([self.at(0 * self.origin)[None], slopes])


@described
class ModeratedEstimate(NamedTuple):
    """The effect and the TED given m moderators. Unless `status` is 0, the estimates are NaN.

    Attributes:
        estimate: The conventional effect at w = 0 and its m slopes in w; then the same of the TED.
        mean: The moderators' mean at the cutoff.
        split: The direct part of the overall TED, and the part that is composition.
        split_bc: The same less their estimated bias.
        split_cov: The robust covariance of those.
        n_dropped: The rows that have an x, and were left out for a NaN in another column.
    """

    estimate: Annotated[Array, "coefficient"]
    estimate_bc: Annotated[Array, "coefficient"]
    cov: Annotated[Array, "coefficient coefficient"]
    mean: Annotated[Array, "moderator"]
    split: Annotated[Array, "part"]
    split_bc: Annotated[Array, "part"]
    split_cov: Annotated[Array, "part part"]
    h: Annotated[Array, "side"]
    b: Annotated[Array, "side"]
    n_effective: Annotated[Array, "side"]
    status: Annotated[Array, ""]
    n_dropped: Annotated[Array, ""] | None = None

    @property
    def std_error(self) -> Array:
        """The standard errors of `estimate_bc`."""
        return self.cov.diagonal(axis1=-2, axis2=-1) ** 0.5


def moderated_at(
    table: PowerSums, params: TracedParams, status: Array, config: StaticConfig
) -> Moderated:
    """Estimate at the knobs' bandwidths. `status` carries any earlier failure."""
    scaled, valid = in_table_units(table, params)
    size = count_within(table.sample, xp.stack([scaled.h, scaled.b]), KERNELS[config.kernel])
    count, origin = config.moderators, table.sample.centre[0, -config.moderators :]
    config = replace(config, vce=regression_vce(config.vce))
    sample, unit = _prepared(table.within(size.max(axis=0)).sample, scaled.h, config)
    config = replace(config, products=count * config.fuzzy)

    jumps, error, identified, used = _jumps(sample, scaled, config)
    checks = [status, valid, table.enough_values(size, config)]
    checks.append(require(identified, Status.NO_VARIATION))
    if (n_clusters := count_clusters(table.clusters, size.max(axis=0))) is not None:
        checks.append(require(n_clusters > 1, Status.TOO_FEW_CLUSTERS))
    names, width = _names(count, config.fuzzy), 2 + 2 * count
    if config.fuzzy:
        compliers, breaks = _for_compliers(jumps, sample, config)
        checks.append(require(breaks, Status.NO_FIRST_STAGE))
        members = [compliers, _complier_means(sample, scaled, breaks, config)]
    else:
        members = [jumps._replace(loading=xp.eye(width, dtype=unit.dtype))]
    loading, weights = members[0].loading, jumps.scores.weights
    assert loading is not None
    found = members[0].stack(*members[1:], _means(sample, scaled, config))
    variance = xp.diagonal(found.cov)[:width]
    checks.append(require(normal(variance) & xp.isfinite(variance), Status.SINGULAR_COVARIANCE))
    checks.append(rounding_status(loading[:width], error, variance))

    per_x = xp.where(np.array([name.endswith(("ted", "slope")) for name in names]), table.scale, 1)
    found = found.combine(xp.diag(1 / per_x), names)
    if config.fuzzy:
        weights = ops.einsum("cs,sn->cn", loading[:width, :: config.outputs], weights)
    parts = found.values, found.corrected, found.ways, origin, unit, weights, sample.cluster
    return Moderated(*parts, params.h, params.b, size[0], used, first_failure(*checks))


def split_ted(found: Estimates) -> Estimates:
    """Return the overall TED's direct part θ′ + ξ′ᵀm(0), its composition ξᵀm′(0), and their sum.

    m is the moderators' mean at each score: in a fuzzy design, among compliers.
    """
    of = "complier_" * ("complier_mean" in found.names)
    used = found.take("effect", "ted", f"{of}mean", f"{of}mean_slope")
    count = used.names.count("effect")

    def parts(values: Array) -> Array:
        effect, ted, mean = values[:count], values[count : 2 * count], values[2 * count :]
        level, slope = mean.reshape(2, -1)
        direct, composition = ted[0] + xp.sum(ted[1:] * level), xp.sum(effect[1:] * slope)
        return xp.stack([direct, composition, direct + composition])

    # Both are sums of products, whose errors also multiply. Without that term, composition's
    # interval is too short where neither factor is precise.
    pairs, place = np.zeros((2, *[len(used.names)] * 2), bool), np.arange(count - 1)
    pairs[0, count + 1 + place, 2 * count + place] = pairs[1, 1 + place, 3 * count - 1 + place] = (
        True
    )
    hessians = np.array([*pairs, pairs[0] | pairs[1]])
    first = used.transform(parts, ("direct", "composition", "ted"))
    each = ops.matmul((hessians | hessians.mT).astype(used.values.dtype), used.cov)
    second = ops.einsum("aij,bji->ab", each, each) / 2
    return Estimates.of_ways(first.names, first.values, first.corrected, first.ways + second)


def totals(
    found: Estimates, products: Annotated[Array, "target entry entry"], term: str
) -> Estimates:
    """Return, for targets whose (1, w)(1, w)ᵀ has the mean `products`, what `per_complier` divides.

    That is the mean of the term times the first stage, and of the first stage: 1 if there is none.
    """
    used, size = found.take(term, "first_stage"), products.shape[-1]

    def means(values: Array) -> Array:
        own, *stage = values.reshape(-1, size)
        weight = xp.sum(products * stage[0], axis=-1) if stage else products[:, 0] + 0 * own
        return xp.stack([xp.sum(weight * own, axis=-1), weight[:, 0]], axis=1).ravel()

    return used.transform(means, [term] * 2 * len(products))


def at_zero(fit: Moderated) -> ModeratedEstimate:
    """Return the coefficients at w = 0, in the moderators' own units."""
    # A failed fit's numbers need not be finite, and must not reach any gradient.
    ok = fit.status == 0
    numbers = {name: xp.where(ok, getattr(fit, name), 1) for name in fit._fields[:3]}
    found, matrix = fit._replace(**numbers).record(), fit.in_own_units()
    both = found.take("effect", "ted")
    both = both.combine(xp.kron(xp.eye(2, dtype=matrix.dtype), matrix), both.names)
    split, mean = split_ted(found).take("direct", "composition"), found.take("mean").values
    results = both.values, both.corrected, both.cov, fit.origin + fit.unit * mean
    shown = nan_unless(ok, (*results, split.values, split.corrected, split.cov))
    return ModeratedEstimate._make((*shown, fit.h, fit.b, fit.n_effective, fit.status, None))


def _names(count: int, fuzzy: bool) -> tuple[str, ...]:
    """A name stands for the coefficients of all of (1, w), or for the means of all of w."""
    by_entry = ("effect", "ted", "first_stage", "first_stage_slope")[: 2 + 2 * fuzzy]
    means = ("complier_mean", "complier_mean_slope", "mean", "mean_slope")[2 - 2 * fuzzy :]
    return (*np.repeat(by_entry, 1 + count).tolist(), *np.repeat(means, count).tolist())


def _prepared(sample: Sample, h: Array, config: StaticConfig) -> tuple[Sample, Array]:
    """The sample with one origin, w in units of its spread, and any t times w among the outputs."""
    response, weight = from_one_origin(sample), kernel_weights(sample, h, config)
    w = response[-config.moderators :]
    size = positive(xp.where(weight > 0, xp.abs(w), 0).max(axis=1))  # so that squares are finite
    spread = xp.sum(weight * (w / size[:, None]) ** 2, axis=1) / positive(weight.sum())
    unit = ops.stop_gradient(size * xp.sqrt(positive(spread)))
    w, outputs = w / unit[:, None], response[:1]
    if config.fuzzy:
        taken = response[1] + sample.centre[0, 1]
        outputs = xp.concatenate([outputs, taken[None], taken * w])
    response = xp.concatenate([outputs, response[config.outputs : -config.moderators], w])
    centre = xp.where(np.arange(len(response)) == 0, sample.centre[0, 0], 0)
    return sample._replace(response=response, centre=xp.stack([centre, centre])), unit


def _jumps(
    sample: Sample, params: TracedParams, config: StaticConfig
) -> tuple[Estimates, Array, Array, Array]:
    """The jumps, their rounding, if they are identified, and the covariates that were kept.

    The regressors' memory is let go.
    """
    jumps, main, rounding, identified = joint_jumps(sample, params, 2, config)
    scores, width = jumps.scores, 1 + config.moderators
    count = len(sample.response) - config.outputs - config.indicators - config.moderators
    used = main.kept[(1 + 2 * config.p) * width + config.indicators :: width][:count]
    return jumps._replace(errors=Errors.of(lambda: scores)), rounding(), identified, used


def _for_compliers(
    jumps: Estimates, sample: Sample, config: StaticConfig
) -> tuple[Estimates, Array]:
    """(θ, ξ) = T⁻¹Y and (θ′, ξ′) = T⁻¹(Y′ - T′(θ, ξ)), then t's own jumps; and if T has full rank.

    Column j of T holds the jumps of t times entry j of (1, w).
    """
    size = 1 + config.moderators
    stage = ops.stop_gradient(jumps.values.reshape(2, size, -1)[0, :, 1:])
    least = (epsilon(stage) ** 0.4 * xp.abs(sample.response[1]).max()) ** 2
    basis = orthonormalize(ops.matmul(stage.T, stage), xp.full(size, least))
    breaks = xp.all(xp.diagonal(basis) > 0)

    def effects(values: Array) -> Array:
        values = values.reshape(2, size, -1)
        (level, slope), (stage, stage_slope) = values[..., 0], values[..., 1:]
        stage = xp.where(breaks, stage, xp.eye(size, dtype=stage.dtype))
        effect = xp.linalg.solve(stage, level)
        ted = xp.linalg.solve(stage, slope - xp.sum(stage_slope * effect, axis=1))
        return xp.concatenate([effect, ted, values[..., 1].ravel()])

    same_order = np.kron(np.eye(2, dtype=bool), np.ones((size, size * (1 + size)), bool))
    counted = np.tile(same_order, (2, 1)) | (config.linearization == "full")
    return jumps.transform(effects, _names(size - 1, True)[: 4 * size], counted), breaks


def _complier_means(
    sample: Sample, params: TracedParams, breaks: Array, config: StaticConfig
) -> Estimates:
    """The compliers' mean of w, and its slope: the effect of t on t times w."""
    kept, count = slice(1, config.outputs + config.indicators), config.moderators
    own = sample._replace(response=sample.response[kept], centre=sample.centre[:, kept])
    jumps = joint_jumps(own, params, 2, replace(config, fuzzy=False, moderators=0)).jumps

    def means(values: Array) -> Array:
        (taken, *level), (slope, *slopes) = values.reshape(2, -1)
        taken = xp.where(breaks & (taken != 0), taken, 1)
        return complier_effects([xp.stack(level), taken, xp.stack(slopes), slope]).ravel()

    return jumps.transform(means, ["complier_mean"] * 2 * count)


def _means(sample: Sample, params: TracedParams, config: StaticConfig) -> Estimates:
    """The mean of w and its slope, from one polynomial across the cutoff."""
    z, w = (
        xp.where(sample.right, sample.distance, -sample.distance),
        sample.response[-config.moderators :],
    )

    def fit(bandwidth: Array, order: int) -> Regression:
        columns = xp.concatenate([ops.monomials(z, order + 1), w])
        return regress(
            lambda run: columns[:, run], len(w), kernel_weights(sample, bandwidth, config)
        )

    main, bias_fit = fit(params.h, config.p), fit(params.b, config.q)
    residuals = partial(adjusted_residuals, sample, main.weight + bias_fit.weight > 0, config)
    contrasts, omitted = xp.eye(2, config.p + 1, dtype=z.dtype), np.array([config.p + 1])
    names = ["mean"] * 2 * len(w)
    return bias_corrected(
        main, bias_fit, contrasts, omitted, residuals, sample.units(config), names
    )

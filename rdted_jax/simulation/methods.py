"""Our own methods, as a study runs them."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from math import prod
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from rdted_jax import defaults
from rdted_jax.core.sample.kernels import KERNELS, Form
from rdted_jax.core.status import Status
from rdted_jax.engine.backend import memory_per_row
from rdted_jax.engine.hardware import on_cpu
from rdted_jax.errors import InputError
from rdted_jax.inputs.settings import HonestOptions, Settings, check_settings, for_kink
from rdted_jax.inputs.single_values import check_bound, check_curvature, finite_number
from rdted_jax.options import (
    MAX_LEVELS,
    StaticConfig,
    StudyOptions,
    check_honest_order,
    check_kink_selector,
    check_selector,
    whole_number,
)
from rdted_jax.simulation import devices, totals
from rdted_jax.simulation.chunks import Arranged, Chunk
from rdted_jax.simulation.drawing import Sampler, without
from rdted_jax.simulation.parameters import listed
from rdted_jax.simulation.recipes import (
    Method,
    Recipe,
    Scorer,
    ignored_columns,
    run_step,
    stacked,
)
from rdted_jax.simulation.scoring import Level
from rdted_jax.simulation.step import GIVEN, HONEST, HonestStep, LocalStep, Scores, Variant
from rdted_jax.simulation.truth import Truth

_OF_FIT = frozenset(StudyOptions.__annotations__)
_SELECTORS = {  # for each estimand, the check of a selector and the usual one
    "jump": (check_selector, defaults.STUDY_BWSELECT),
    "kink": (check_kink_selector, defaults.BWSELECT),
}
_PAPER_ONLY = ("q", "b", "masspoints", "linearization", "curvature", "bwselect")
_STARTED: set[tuple] = set()


class _Checked(NamedTuple):
    settings: Settings  # with any given h already scaled
    config: StaticConfig
    h_scale: float  # of a selected h
    described: dict[str, Any]
    levels: tuple[int, ...]  # of each factor of fixed effects but the first


class _OwnMethod(Method):
    def __init__(self, **options: Any) -> None:
        self.options = options

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{type(self).__name__}({options})"


class PaperMethod(_OwnMethod):
    """Robust bias-corrected inference, for `simulate`. It takes the options that a study does.

    Args:
        **options: Those of `simulate` in which this method differs from the study's own.
    """

    name = "paper"
    takes = _OF_FIT | {"bwselect", "curvature", "ignore", "h_scale"}
    corrected: ClassVar[bool] = True

    def recipe(self, options: Mapping[str, Any], sampler: Sampler) -> Recipe:
        """Check the options for one design and n."""
        if "bound" in options:
            raise InputError('bound belongs to method="honest". The linear band takes curvature.')
        settings, config, h_scale, described, levels = _check(options, sampler)
        check, usual = _SELECTORS[config.estimand]
        names = tuple(dict.fromkeys(map(check, listed(options.get("bwselect", usual)))))
        if not names:
            raise InputError("A study needs a bwselect.")
        selectors = names if settings.h is None else (GIVEN,)
        curvature = check_curvature(options.get("curvature", 0.0))
        described |= {"bwselect": selectors, "curvature": curvature}
        described |= {} if self.corrected else {"method": self.name}
        level = Level.of(settings.alpha)
        variant = Variant(settings.params(), level, curvature, h_scale, self.corrected)
        # Orders, kernels and selectors do not keep methods from sharing a program.
        kind = config if config.groups else replace(config, p=0, q=0, kernel=""), settings.h is None
        return Recipe(described, selectors, _LocalScorer, kind, (config, variant, levels))


class ConventionalMethod(PaperMethod):
    """The estimate with no bias correction and its own variance, for `simulate`.

    It takes the options that a study does. With `h_scale` below 1 it is undersmoothing.

    Args:
        **options: Those of `simulate` in which this method differs from the study's own.
    """

    name, corrected = "conventional", False


class HonestMethod(_OwnMethod):
    """Honest inference, for `simulate`. It has the defaults of `honest`, and takes a `bound`.

    Args:
        **options: Those of `simulate` in which this method differs from the study's own.
    """

    name = HONEST
    takes = _OF_FIT - set(_PAPER_ONLY) | {"bound", "ignore", "h_scale"}

    def recipe(self, options: Mapping[str, Any], sampler: Sampler) -> Recipe:
        """Check the options for one design and n."""
        if foreign := [name for name in _PAPER_ONLY if name in options]:
            raise InputError(
                f'method="honest" takes no {", ".join(foreign)}. Its own are h and bound.'
            )
        if sampler.dgp.kink:
            raise InputError(f'method="honest" takes no kink design, such as {sampler.dgp.name!r}.')
        own = {name: getattr(HonestOptions(), name) for name in ("p", "vce", "small_sample")}
        options = own | dict(options)
        check_honest_order(options["p"])
        settings, config, h_scale, described, levels = _check(options, sampler)
        bound, config = check_bound(options.get("bound")), replace(config, inverted=True)
        described |= {"bwselect": (HONEST,), "curvature": 0.0, "method": self.name, "bound": bound}
        variant = settings.honest_params(bound)._replace(h_scale=h_scale)
        kind = config, settings.h is None, bound is None
        return Recipe(described, (HONEST,), _HonestScorer, kind, (config, variant, levels))


NAMED_METHODS = {one.name: one for one in (PaperMethod, ConventionalMethod, HonestMethod)}


def _check(options: Mapping[str, Any], sampler: Sampler) -> _Checked:
    dgp, ignore = sampler.dgp, ignored_columns(options)
    shapes = without(sampler.shapes, ignore)
    clustered = shapes.cluster is not None
    own = {name: value for name, value in options.items() if name in _OF_FIT}
    usual: dict[str, Any] = {"p": defaults.KINK_P} if dgp.kink else {}
    usual |= {"at_cutoff": dgp.at_cutoff or defaults.AT_CUTOFF}
    settings = check_settings(clustered=clustered, treated=dgp.treated, **usual | own)
    if dgp.kink:
        if shapes.treatment is None:
            raise InputError(f"The kink design {dgp.name!r} must return its treatment.")
        settings = for_kink(settings)
    clusters = _bounds("num_clusters", dgp.num_clusters, shapes.cluster, sampler.n)
    groups, *levels = _bounds("num_groups", dgp.num_groups, shapes.group, sampler.n) or [0]
    if sum(levels) > MAX_LEVELS:
        raise InputError(
            f"All factors but the first become indicators, up to {MAX_LEVELS}. Give the DGP "
            "num_groups for each, and put the one with most levels first."
        )
    if len(clusters) == 2:
        clusters = *clusters, min(prod(clusters), sampler.n + 1)  # the padding may be a pair too
    config = replace(
        settings.config(shapes.treatment is not None, clusters, ties=False, dof=False),
        inclusive=settings.rule.inclusive,
        groups=groups,
        indicators=sum(levels) - len(levels),
        nested=(None,) * len(clusters) * bool(groups),
    )
    # Without their usual values, so that a checkpoint that lacks them still names this method.
    usual = {"at_cutoff": defaults.AT_CUTOFF, "whole_clusters": False}
    described = {k: v for k, v in asdict(settings).items() if k not in usual or v != usual[k]}
    described["ignore"] = ignore
    h_scale = finite_number("h_scale", options.get("h_scale", 1.0))
    if h_scale <= 0:
        raise InputError(f"h_scale multiplies h, so it must be positive, not {h_scale:g}.")
    described |= {} if h_scale == 1 else {"h_scale": h_scale}
    if settings.h is not None:
        settings = replace(settings, h=(settings.h[0] * h_scale, settings.h[1] * h_scale))
        h_scale = 1.0
    return _Checked(settings, config, h_scale, described, tuple(levels))


def _bounds(name: str, given: Any, codes: Any, n: int) -> tuple[int, ...]:
    """A bound for each column of a design's codes; none if it has none."""
    count = 0 if codes is None else prod(codes.shape[1:])
    if (
        codes is not None
        and codes.ndim == 2
        and not 1 < count <= (2 if name == "num_clusters" else 9)
    ):
        raise InputError(
            f"The DGP's codes have shape {codes.shape}: give one column, or one for each of two "
            "ways or of several factors."
        )
    bounds = listed(given or n)
    if len(bounds) not in (1, count) and count:
        raise InputError(f"{name} must be one number, or one for each of {count} columns of codes.")
    return tuple(whole_number(name, one or n, 1) for one in (bounds * count)[:count])


class _OwnScorer(Scorer):
    def __init__(
        self, recipes: Sequence[Recipe], config: StaticConfig, variants: Sequence[Any]
    ) -> None:
        super().__init__(recipes)
        self.config, self.memory_per_row = config, memory_per_row(config)
        # Recipes that differ only in their selectors are one variant.
        keys = [np.hstack(jax.tree.leaves(variant)).tobytes() for variant in variants]
        distinct = dict(zip(keys, variants, strict=True))
        place = {key: j for j, key in enumerate(distinct)}
        self.variant_of_recipe = [place[key] for key in keys]
        self.variants = stacked([*distinct.values()])

    @abstractmethod
    def step(self, arranged: Arranged) -> Any: ...

    def start(self, chunk: Chunk, truth: Truth, keep: bool) -> None:
        sampler, _, _, length, size, mesh, _ = chunk.source
        sizes = tuple(np.shape(one) for one in jax.tree.leaves((self.variants, truth)))
        key = (
            self.step(Arranged(sampler.shapes, False, False)),
            sizes,
            chunk.dgp.name,
            length,
            size,
        )
        # On a CPU an outline may take a whole chunk's work, with the other cores idle. On an
        # accelerator it also finds out whether the design has ties.
        if key in _STARTED and on_cpu():
            return
        _STARTED.add(key)
        arranged = chunk.outline(self.ignore, self.config.inclusive)
        step, start = self.step(arranged), devices.SCORE.start
        shapes = devices.in_stages(start, step, self.variants, truth, arranged.data, mesh)
        scores = _with_causes(shapes, arranged)
        totals.running_totals(scores, keep, mesh).start_compiling(scores)

    def score(self, chunk: Chunk, truth: Truth) -> totals.ChunkScores:
        arranged = chunk.arranged(self.ignore, self.config.inclusive)
        scores = run_step(self.step(arranged), self.variants, truth, arranged.data, chunk)
        return _with_causes(scores, arranged)


def _with_causes(scores: Scores, arranged: Arranged) -> totals.ChunkScores:
    def explain(_replication: int, status: int) -> str:
        return Status(status).cause

    return totals.ChunkScores(scores.values, scores.measures, explain, arranged.missed_ties)


class _LocalScorer(_OwnScorer):
    def __init__(self, recipes: Sequence[Recipe]) -> None:
        configs, variants, _ = zip(*(recipe.own for recipe in recipes), strict=True)
        kernel = max((config.kernel for config in configs), key=lambda name: KERNELS[name].degree)
        p, q = max(config.p for config in configs), max(config.q for config in configs)
        robust, alike = all(one.corrected for one in variants), len(set(configs)) == 1

        def traced(config: StaticConfig, variant: Variant) -> Variant:
            """What all have in common stays static, which runs faster."""
            own = KERNELS[config.kernel].of_degree(KERNELS[kernel].degree)
            return variant._replace(
                corrected=None if robust else variant.corrected,
                form=None
                if alike
                else Form(np.array(config.p, np.int32), np.array(config.q, np.int32), own),
            )

        bounding = replace(configs[0], p=p, q=q, kernel=kernel)
        super().__init__(recipes, bounding, list(map(traced, configs, variants)))
        self._selectors = tuple(dict.fromkeys(name for one in recipes for name in one.selectors))

    def step(self, arranged: Arranged) -> LocalStep:
        config = replace(self.config, ties=arranged.ties)
        return LocalStep(config, self._selectors, arranged.ascending, self.recipes[0].own[2])


class _HonestScorer(_OwnScorer):
    def __init__(self, recipes: Sequence[Recipe]) -> None:
        super().__init__(recipes, recipes[0].own[0], [recipe.own[1] for recipe in recipes])

    def step(self, arranged: Arranged) -> HonestStep:
        return HonestStep(
            replace(self.config, ties=arranged.ties), arranged.ascending, self.recipes[0].own[2]
        )

"""The move of the cutoff whose gain, by the band's unfavourable edge, is largest."""

from math import floor, log10
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdted_jax.analysis.checks.concerns import judge_of
from rdted_jax.analysis.checks.refits import locate, shifted
from rdted_jax.analysis.effect.honest import honest_band, honest_beside
from rdted_jax.analysis.inference.band import Line
from rdted_jax.errors import InputError, warn_of
from rdted_jax.inputs.settings import HonestOptions
from rdted_jax.inputs.single_values import finite_number
from rdted_jax.inputs.types import CutoffLabel, Window
from rdted_jax.options import choice
from rdted_jax.results.band import Band
from rdted_jax.results.best_cutoff import BestCutoff
from rdted_jax.results.fit import FitRecord
from rdted_jax.results.honest import HonestRecord
from rdted_jax.results.honest_band import HonestBand
from rdted_jax.results.places import Scale
from rdted_jax.results.verdict import judged

_EXACT = 1001  # with more values on a side, the band is interpolated between so many
_LISTED = 100  # moves on each side, in the table


class Aim(NamedTuple):
    """What a move is judged by, unchecked."""

    cost: float
    band: str
    lower_is_better: bool
    window: Window | None
    alpha: float | None


def best_cutoff(fit: FitRecord, aim: Aim) -> BestCutoff:
    """Try every move within the window. The band is uniform, so the search needs no correction."""
    cost, band = finite_number("cost", aim.cost), _band(fit, aim)
    sign = -1 if aim.lower_is_better else 1
    stay = pd.DataFrame(
        dict.fromkeys(("distance", "beyond", "share", "gain", "gain_lower"), (0.0,))
    )
    sides = [_moves(fit, band, side, sign, cost) for side in (-1, 1)]
    moves = pd.concat([stay, *sides], ignore_index=True)
    warn_of(band.withheld)
    best = 0 if band.withheld else int(moves.gain_lower.to_numpy().argmax())
    row, cutoff = moves.iloc[best], fit.cutoff
    side = int(np.sign(row.beyond))
    if best:
        cutoff = _between(fit, abs(row.distance), abs(row.beyond), side, band.window[side > 0])
    table = moves.drop(columns="beyond").assign(chosen=moves.index == best)
    every = max(1, len(table) // (2 * _LISTED))
    table = table[table.chosen | (table.index % every == 0)]
    return BestCutoff(
        cutoff=cutoff,
        gain=float(row.gain),
        gain_lower=float(row.gain_lower),
        share=float(row.share),
        expands=None if not best else side * fit.settings.direction < 0,
        cost=cost,
        band=band,
        _shift=locate(fit, cutoff)[1] if best else 0.0,
        _scale=Scale(fit.cutoff, fit.labels),
        _lower_is_better=sign < 0,
        _table=table.sort_values("distance", kind="stable", ignore_index=True),
    )


def _band(fit: FitRecord, aim: Aim) -> Band | HonestBand:
    if fit.jumps is not None:
        raise InputError(
            "best_cutoff needs a sharp design: no band covers the compliers' effect times their "
            "share. Fit without the treatment, for the effect of eligibility at a cost per "
            "eligible row."
        )
    if choice("band", aim.band, ("linear", "honest")) == "linear":
        band: Band | HonestBand = judged(
            Line.of(fit).band(aim.window, alpha=aim.alpha), judge_of(fit)
        )
    else:
        honest = judged(honest_beside(HonestRecord, fit, HonestOptions(fit._bound)), judge_of(fit))
        band = honest_band(honest, aim.window, aim.alpha)
    if not band.window[0] <= 0 <= band.window[1]:
        raise InputError(f"A move starts at the cutoff, so the window must hold 0: {band.window}.")
    return band


def _moves(
    fit: FitRecord, band: Band | HonestBand, side: int, sign: int, cost: float
) -> pd.DataFrame:
    """A row per value on one side, for the move that switches it and all nearer ones."""
    dataset, weights = fit.dataset, fit.dataset.weights()
    own = (weights > 0) & (dataset.right == (side > 0))
    values, place = np.unique(np.abs(dataset.data.x[own]), return_inverse=True)
    share = np.bincount(place, weights[own]) / weights.sum()
    count = int(np.searchsorted(values, abs(band.window[side > 0]), "right"))
    beyond = np.append(values[1:], 2 * values[-1] - values[-2])[:count]
    values, share = values[:count], share[:count]
    grid = values if count <= _EXACT else np.linspace(values[0], values[-1], _EXACT)
    if not count:
        return pd.DataFrame()
    lower, upper = band.at(side * grid)
    centre = (lower + upper) / 2
    if isinstance(band, Band):
        centre = band.line[0] + band.line[1] * side * grid
    # Rows gain the treatment on the control side, and lose it on the other.
    gains = -side * fit.settings.direction
    worst = lower if gains * sign > 0 else upper

    def total(effect: np.ndarray) -> np.ndarray:
        return np.cumsum(share * gains * (sign * np.interp(values, grid, effect) - cost))

    columns = {"distance": side * values, "beyond": side * beyond, "share": np.cumsum(share)}
    return pd.DataFrame(columns | {"gain": total(centre), "gain_lower": total(worst)})


def _between(fit: FitRecord, last: float, beyond: float, side: int, end: float) -> CutoffLabel:
    """The plainest cutoff that switches the rows as far as `last`, and none from `beyond` on."""
    # Whether a cutoff that sits on a value switches it.
    closed = (side * fit.settings.direction < 0) == fit.settings.rule.inclusive
    on_a_value = last if closed else beyond
    if not isinstance(fit.cutoff, str):
        far = min(beyond, abs(end)) if abs(end) > last else beyond
        coarsest = -floor(log10(far))
        for decimals in range(coarsest, coarsest + 17):
            for distance in (on_a_value, (last + far) / 2):
                cutoff = round(fit.cutoff + side * float(distance), decimals)
                reached = side * locate(fit, cutoff)[2]
                if last < reached < far or reached == on_a_value <= far:
                    return cutoff
    return shifted(fit, side * float(on_a_value))

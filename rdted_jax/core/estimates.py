"""The one record for any estimates: a fit's, a kink's, a contrast's, a family's or a curve's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cache, partial, wraps
from typing import Annotated, Any, NamedTuple, TypeAlias, cast

import numpy as np

from rdted_jax.core.arrays import Array, Number, ops, using_numpy, xp
from rdted_jax.core.arrays.active import Function
from rdted_jax.core.scores import ByUnit, Sandwiches, Scores, joined, multiway_covariance, sandwich

Either: TypeAlias = Any  # NumPy's arrays on the host and JAX's in a trace; each user knows which


class Errors(NamedTuple):
    """The errors of the weighted sums behind some estimates. Each part is worked out on use."""

    robust: Callable[[], Sandwiches]
    conventional: Callable[[], Sandwiches] | None = None
    scores: Callable[[], Scores] | None = None  # of one regression
    members: Sequence[Estimates] = ()  # or of a stack

    @classmethod
    def of(cls, robust: Callable[[], Scores], plain: Callable[[], Scores] | None = None) -> Errors:
        """Return the errors that follow from the scores of the corrected and the `plain` sums."""

        def covariance(scores: Callable[[], Scores]) -> Callable[[], Sandwiches]:
            return cache(lambda: sandwich([lambda: scores().by_unit()]))

        return cls(covariance(robust), plain and covariance(plain), robust)


def _on_own_arrays(method: Function) -> Function:
    """Let a record of NumPy arrays stay on NumPy, wherever it is used."""

    @wraps(method)
    def call(self: Estimates, *arguments: Any, **keywords: Any) -> Any:
        with using_numpy() if isinstance(self.values, np.ndarray) else nullcontext():
            return method(self, *arguments, **keywords)

    return cast(Function, call)


class Estimates(NamedTuple):
    """Named quantities of the same rows. Tests, regions, bands and tables read nothing else."""

    names: tuple[str, ...]
    values: Annotated[Either, "... estimate"]  # conventional
    corrected: Annotated[Either, "... estimate"]  # less their estimated bias
    dof: Either | None  # of `cov`: one for all, or one for each; None for the normal limit
    errors: Errors
    loading: Annotated[Array, "estimate sum"] | None = None  # on those sums; None is the identity

    @classmethod
    def known(cls, names: Sequence[str], fields: Any, dof: Number | None) -> Estimates:
        """Read anything with an `estimate`, an `estimate_bc` and a `cov`. It has no scores."""
        robust, plain = (
            partial(_given, cov[None]) for cov in (fields.cov, fields.cov_conventional)
        )
        return cls(tuple(names), fields.estimate, fields.estimate_bc, dof, Errors(robust, plain))

    @classmethod
    def of_ways(
        cls, names: Sequence[str], values: Array, corrected: Array, ways: Array
    ) -> Estimates:
        """Rebuild a record from its numbers and its `ways`."""
        return cls(tuple(names), values, corrected, None, Errors(partial(_given, ways)))

    @property
    @_on_own_arrays
    def ways(self) -> Sandwiches:
        """The robust covariance by each way of clustering, before it is settled."""
        return _loaded(self.loading, self.errors.robust())

    @property
    def cov(self) -> Annotated[Either, "... estimate estimate"]:
        """The robust covariance of `corrected`: for (effect, TED), the paper's Ω̂_h."""
        return self._covariance(self.errors.robust)

    @property
    def cov_conventional(self) -> Annotated[Either, "... estimate estimate"]:
        """The covariance of `values`, which ignores their bias."""
        assert self.errors.conventional is not None
        return self._covariance(self.errors.conventional)

    @property
    def scores(self) -> Scores:
        """The row weights, residuals and units of the sums behind them. Not for a stack."""
        assert self.errors.scores is not None
        return self.errors.scores()

    @property
    def least_dof(self) -> float | None:
        """The degrees of freedom of a statement about all of them."""
        return None if self.dof is None else float(np.min(self.dof))

    @_on_own_arrays
    def stack(self, *others: Estimates, independent: bool = False) -> Estimates:
        """Return these and the others together. Unless `independent`, their units must agree."""
        members = self, *others
        names = tuple(name for one in members for name in one.names)
        values, corrected = (xp.concatenate([one[j] for one in members]) for j in (1, 2))
        dof = None
        if all(one.dof is not None for one in members):
            dof = xp.concatenate([xp.broadcast_to(one.dof, len(one.names)) for one in members])
        errors = Errors(cache(partial(_side_by_side, members)))
        if not independent:
            shared = partial(sandwich, [one.by_unit for one in members])
            errors = Errors(cache(shared), members=members)
        return Estimates(names, values, corrected, dof, errors)

    @_on_own_arrays
    def combine(self, matrix: Annotated[Array, "new estimate"], names: Sequence[str]) -> Estimates:
        """Return linear combinations. Each has the least degrees of freedom of its parts."""
        values, corrected = (xp.sum(matrix * one, axis=-1) for one in (self.values, self.corrected))
        dof = self.dof
        if dof is not None and xp.ndim(dof):
            dof = xp.where(matrix != 0, dof, xp.inf).min(axis=-1)
        loading = matrix if self.loading is None else ops.matmul(matrix, self.loading)
        return Estimates(tuple(names), values, corrected, dof, self.errors, loading)

    @_on_own_arrays
    def transform(
        self, function: Callable[[Array], Array], names: Sequence[str], counted: Any = True
    ) -> Estimates:
        """Apply the delta method at `values`, with the Jacobian's entries that are `counted`."""
        jacobian = xp.where(counted, ops.jacobian(function, self.values), 0)
        values = function(self.values)
        shift = xp.sum(jacobian * (self.corrected - self.values), axis=-1)
        return self.combine(jacobian, names)._replace(values=values, corrected=values + shift)

    def take(self, *names: str) -> Estimates:
        """Return the estimates that have these names, in their present order."""
        kept = np.isin(self.names, names)
        matrix = np.eye(len(kept), dtype=self.values.dtype)[kept]
        return self.combine(matrix, [name for name in self.names if name in names])

    def detached(self) -> Estimates:
        """Return the same numbers without what they came from, to be kept or pickled."""
        return self._replace(errors=Errors(partial(_given, self.ways)), loading=None)

    @_on_own_arrays
    def by_unit(self) -> ByUnit:
        """Return each unit's part in the errors of `corrected`."""
        if not self.errors.members:
            return self.scores.by_unit(self.loading)
        sums = joined([one.by_unit() for one in self.errors.members])
        if self.loading is None:
            return sums
        return [ops.einsum("es,su->eu", self.loading, way) for way in sums]

    @_on_own_arrays
    def _covariance(self, of_sums: Callable[[], Sandwiches]) -> Array:
        return multiway_covariance(_loaded(self.loading, of_sums()))


def _given(ways: Sandwiches) -> Sandwiches:
    return ways


def _loaded(loading: Array | None, ways: Sandwiches) -> Sandwiches:
    if loading is None:
        return ways
    ways = ops.matmul(ops.matmul(loading, ways), loading.T)
    return (ways + ways.mT) / 2


def _side_by_side(members: Sequence[Estimates]) -> Sandwiches:
    blocks = [one.ways for one in members]
    ways, ends = max(map(len, blocks)), np.cumsum([block.shape[-1] for block in blocks])
    strips = [
        ops.padded(xp.broadcast_to(one, (ways, *one.shape[1:])), end - one.shape[1], ends[-1] - end)
        for one, end in zip(blocks, ends, strict=True)
    ]
    return xp.concatenate(strips, axis=1)

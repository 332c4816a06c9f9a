"""A chunk of replications, drawn once, in each form that a method may need."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from rdted_jax.core.sample.rows import Data
from rdted_jax.engine.hardware import finished_on_cpu, on_cpu
from rdted_jax.engine.runner import NUMPY
from rdted_jax.errors import InputError
from rdted_jax.options import direction_of
from rdted_jax.simulation import devices
from rdted_jax.simulation.drawing import Sampler, without
from rdted_jax.simulation.parameters import Values

_CHECKED_ROWS = 1 << 17  # in the first draws, which the host checks


class Source(NamedTuple):
    """Where a design's replications come from, and how they are cut."""

    sampler: Sampler
    params: Values
    seed: int
    length: int  # rows after padding
    size: int  # replications on each device
    mesh: Mesh
    # For each way to sort on an accelerator, whether the design has drawn ties at this n. Its first
    # chunk decides, and later ones are checked when their totals are fetched.
    has_ties: dict[tuple, bool]

    def allow_for_ties(self) -> None:
        """Score all further chunks as if they had ties."""
        self.has_ties.update(dict.fromkeys(self.has_ties, True))

    def chunk(self, start: int, stop: int) -> "Chunk":
        """Return the chunk from `start` on. Any replications from `stop` on only fill it."""
        return (_HostChunk if self.sampler.dgp.host else _DeviceChunk)(self, start, stop)


class Arranged(NamedTuple):
    """Padded replications on the devices, with x measured from the cutoff."""

    data: Data
    ties: bool  # whether there may be any; without them, scoring skips a costly pass
    ascending: bool  # x is promised to increase, and is not yet in the layout
    missed_ties: Any = None  # on the device: which replications have ties although `ties` is False


class Chunk(ABC):
    """Replications that all methods see. One thread at a time may use it."""

    def __init__(self, source: Source, start: int, stop: int) -> None:
        self.source, self.start, self.dgp = source, start, source.sampler.dgp
        self.count = min(stop - start, source.size * source.mesh.size)
        self._arranged: dict[tuple, Arranged] = {}

    @abstractmethod
    def columns(self) -> Data:
        """Return the rows as they were drawn, on the devices."""

    @abstractmethod
    def parts(self) -> dict[int, Data]:
        """Return the same in NumPy, for each position of this process's devices."""

    @abstractmethod
    def first_draws(self) -> Data:
        """Return y and x of the first few replications that this process has, without waiting."""

    def _few(self) -> int:
        return min(max(2, _CHECKED_ROWS // self.source.sampler.n), self.source.size)

    def arranged(self, ignore: tuple[str, ...], inclusive: bool) -> Arranged:
        """Return the replications ready to fit. An ignored column makes no row incomplete."""
        if (key := (ignore, inclusive)) not in self._arranged:
            self._arranged[key] = self._arrange(ignore, self._side(inclusive))
        return self._arranged[key]

    def outline(self, ignore: tuple[str, ...], inclusive: bool) -> Arranged:
        """Return the same, or just its shapes if those are known without drawing."""
        return self.arranged(ignore, inclusive)

    def _side(self, inclusive: bool) -> float:
        return direction_of(self.dgp.treated) * (1 if inclusive else -1)

    def _arrange(self, ignore: tuple[str, ...], side: float) -> Arranged:
        """Sort on the host, with a row at the cutoff on the right if `side` is +1."""

        def lay_out(data: Data) -> Any:
            if data.cluster is not None:  # a negative code must fail the fit, not count as missing
                beyond = np.int32(np.iinfo(np.int32).max)
                data = data._replace(cluster=np.where(data.cluster < 0, beyond, data.cluster))
            data = data._replace(x=data.x - self.dgp.cutoff)
            return NUMPY.arranged(data, side, self.source.length)

        mesh = self.source.mesh
        parts = {j: lay_out(without(part, ignore)) for j, part in self.parts().items()}
        data = devices.from_hosts({j: part.data for j, part in parts.items()}, mesh)
        return Arranged(data, mesh.size > 1 or parts[0].ties, False)


class _DeviceChunk(Chunk):
    _drawn: Data | None = None  # not a cached_property, whose lock all chunks would share

    def columns(self) -> Data:
        if self._drawn is None:
            source, sampler = self.source, self.source.sampler
            assert sampler.code is not None
            given = sampler.code, sampler.traced(source.params), source.seed, self.start
            self._drawn = finished_on_cpu(devices.draw(*given, source.size, source.mesh))
        return self._drawn

    def parts(self) -> dict[int, Data]:
        return devices.to_hosts(self.columns(), self.source.mesh)

    def first_draws(self) -> Data:
        own = Data(*self.columns()[:2])
        if self.source.mesh.size > 1:
            own = jax.tree.map(lambda column: column.addressable_data(0), own)
        return own if len(own.x) == self._few() else devices.FIRST(own, count=self._few())

    def outline(self, ignore: tuple[str, ...], inclusive: bool) -> Arranged:
        if not (self.dgp.ascending and self._side(inclusive) > 0):
            return self.arranged(ignore, inclusive)
        sampler, params, seed, length, size, mesh, _ = self.source
        drawn = devices.DRAW.start(
            sampler.code, sampler.traced(params), seed, 0, size=size, mesh=mesh
        )
        cutoff, drawn = float(self.dgp.cutoff), without(drawn, ignore)
        return Arranged(devices.PAD.start(cutoff, drawn, length=length, mesh=mesh), False, True)

    def _arrange(self, ignore: tuple[str, ...], side: float) -> Arranged:
        drawn, mesh = without(self.columns(), ignore), self.source.mesh
        static: dict[str, Any] = {"length": self.source.length, "mesh": mesh}
        cutoff = float(self.dgp.cutoff)
        if self.dgp.ascending and side > 0:
            padded = devices.PAD(cutoff, drawn, **static)
            return Arranged(padded, False, True)
        if on_cpu() and mesh.size == 1:  # NumPy sorts several times faster, and nothing is copied
            return super()._arrange(ignore, side)
        data, ties = devices.SORT(cutoff, side, drawn, **static)
        known = self.source.has_ties
        if (ignore, side) not in known:
            known[ignore, side] = mesh.size > 1 or bool(jax.device_get(ties).any())
        return (
            Arranged(data, True, False)
            if known[ignore, side]
            else Arranged(data, False, False, ties)
        )


class _HostChunk(Chunk):
    """Drawn when it is made, and so in the caller's thread: a user's code may be bound to that."""

    def __init__(self, source: Source, start: int, stop: int) -> None:
        super().__init__(source, start, stop)
        sampler, params, seed, _, size, mesh, _ = source
        self._parts = {}
        for position in devices.own_positions(mesh):
            first = min(start + position * size, stop - 1)
            draws = [sampler.one(params, seed, i) for i in range(first, min(first + size, stop))]
            draws += draws[-1:] * (size - len(draws))
            try:
                self._parts[position] = jax.tree.map(_stacked, sampler.shapes, *draws)
            except ValueError:
                raise InputError(
                    "The DGP must return the same columns in every replication."
                ) from None

    def columns(self) -> Data:
        return devices.from_hosts(self._parts, self.source.mesh)

    def parts(self) -> dict[int, Data]:
        return self._parts

    def first_draws(self) -> Data:
        own, count = next(iter(self._parts.values())), min(self._few(), self.count)
        return Data(own.y[:count], own.x[:count])


def _stacked(_first: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    return np.stack(columns)

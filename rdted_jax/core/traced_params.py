"""The settings of a fit that may change without a new compile."""

from typing import Annotated, NamedTuple

from rdted_jax.core.arrays import Array, Number


class TracedParams(NamedTuple):
    """The traced settings of a fit. NaN in `h`, `b` or `window` asks for the default."""

    cutoff: Annotated[Array, ""]
    direction: Array  # +1 if the right side is treated, -1 if the left is
    h: Annotated[Array, "side"]
    b: Annotated[Array, "side"]
    window: Annotated[Array, "end"] | None
    corrected: Array | None = None  # False asks for the conventional estimate's degrees of freedom

    @classmethod
    def unpack(cls, packed: Array) -> "TracedParams":
        """Split a vector that holds the fields in order; one transfer is cheaper than five."""
        return cls(packed[0], packed[1], packed[2:4], packed[4:6], packed[6:8])

    def at(self, h: Array, b: Array) -> "TracedParams":
        """Return these settings with other (left, right) bandwidths."""
        return self._replace(h=h, b=b)


class HonestParams(NamedTuple):
    """The traced settings of an honest fit. None in `h` or `bound` asks for the rule."""

    cutoff: Array
    direction: Array
    alpha: Array
    h: Array | None  # (left, right)
    bound: Array | None
    h_scale: Number | None = None  # multiplies the h that the rule chooses

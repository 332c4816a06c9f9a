"""How a study's work is cut: the length that rows are padded to, and the size of a chunk."""

from collections.abc import Sequence

from rdted_jax.engine.chunks import chunk_size
from rdted_jax.engine.hardware import usable_devices
from rdted_jax.engine.host_sort import tight_bucket
from rdted_jax.options import whole_number

# Fitting this many rows takes as long as compiling the fit, and a row that is sorted counts twice.
_ROWS_PER_COMPILE = 1.5e8
SORTING = 2
_SHORTEST = 1024

_most_asked: dict[tuple[int, ...], float] = {}


def padded_lengths(sizes: Sequence[int], datasets: float) -> dict[int, int]:
    """Return each n's length. It takes a larger n's, and so its programs, while that is cheaper.

    `datasets` is how many there are of each n.
    """
    key = tuple(sorted(sizes, reverse=True))
    # A shorter run keeps the lengths of a longer one, whose programs are compiled.
    datasets = _most_asked[key] = max(datasets, _most_asked.get(key, 0))
    lengths, shared = {}, 0
    for n in key:
        own = max(_SHORTEST, tight_bucket(n))
        if not shared or datasets * (shared - own) > _ROWS_PER_COMPILE:
            shared = own
        lengths[n] = shared
    return lengths


def chunk_size_for(weight: int, replications: int, wanted: int | None) -> int:
    """Return the replications of `weight` rows that a device holds at once.

    On a CPU a short study fills a chunk of the usual size, which costs less than compiling.
    """
    share = -(-replications // len(usable_devices()))
    usual = chunk_size(weight, share)
    if wanted is None:
        return usual
    return min(whole_number("chunk_size", wanted, 1), max(share, usual))

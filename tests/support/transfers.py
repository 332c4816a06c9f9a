"""Noticing when the host waits for a device, which a CPU in its place would not show."""

from contextlib import contextmanager
from unittest import mock

import jax
import numpy as np


@contextmanager
def waits():
    """Give a list that gets the bytes of each array that is fetched, and 0 for a bare wait."""
    found, array = [], type(jax.numpy.zeros(()))
    seen = {}  # an array is fetched once, by whichever function reads it first

    def fetching(function):
        def call(value, *arguments, **keywords):
            if isinstance(value, array) and id(value) not in seen:
                seen[id(value)] = value
                found.append(value.nbytes)
            return function(value, *arguments, **keywords)

        return call

    def waiting(tree, wait=jax.block_until_ready):
        found.append(0)
        return wait(tree)

    with (
        mock.patch.object(array, "_value", property(fetching(array._value.fget))),
        mock.patch.object(np, "asarray", fetching(np.asarray)),
        mock.patch.object(np, "array", fetching(np.array)),
        mock.patch.object(jax, "block_until_ready", waiting),
    ):
        yield found


@contextmanager
def moves():
    """Give a list that gets the bytes of each NumPy array that is sent to a device."""
    from rdted_jax.engine.executable import Executable

    found = []

    def note(tree):
        found.extend(one.nbytes for one in jax.tree.leaves(tree) if isinstance(one, np.ndarray))

    def put(tree, *arguments, send=jax.device_put):
        note(tree)
        return send(tree, *arguments)

    def call(self, leaves, run=Executable.__call__):
        note(leaves)
        return run(self, leaves)

    with mock.patch.object(jax, "device_put", put), mock.patch.object(Executable, "__call__", call):
        yield found


def pretend_gpu():
    """Trace and route everything in this process as on a GPU, from now on."""
    import os

    from rdted_jax.core.arrays import on_jax
    from rdted_jax.engine import backend

    jax.numpy.zeros(())  # XLA reads its flags now. A GPU would be refused for them.
    os.environ.pop("XLA_FLAGS", None)
    jax.clear_caches()
    on_jax.platform, backend._has_plugin = (lambda: "gpu"), (lambda: True)

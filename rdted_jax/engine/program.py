"""`Program`: a function compiled in float64, whatever JAX settings the caller has."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rdted_jax.core.arrays import on_jax
from rdted_jax.engine.executable import Executable
from rdted_jax.engine.hardware import on_callers_device
from rdted_jax.engine.memory import check_plan
from rdted_jax.forking import require_jax

_MOST_EXECUTABLES = 512  # of one function, in memory
_SMALL_INPUT = 1 << 15
_SETTINGS: tuple[tuple[Any, Any], ...] = (
    *on_jax.NUMPY_RULES,
    (jax.debug_nans, False),
    (jax.debug_infs, False),
    (jax.threefry_partitionable, True),  # which decides the bits of every draw
)


class _Identity(NamedTuple):
    """All that tells one executable from another."""

    function: Callable[..., Any]
    static: tuple
    structure: Any
    leaves: tuple  # the shape and the type of each
    places: tuple  # the default device, and those of any leaves that are bound to theirs


class Program:
    """A function compiled in float64. Positional arguments are traced and keywords are static.

    One that is `chunked` runs in a thread per core, so XLA should not split its kernels further.
    It also runs only if its plan fits in the device's memory.
    """

    def __init__(self, function: Callable[..., Any], chunked: bool = False) -> None:
        self.function = function
        self._chunked = chunked
        self._executables: dict[_Identity, Executable] = {}
        self._ready: dict[_Identity, Executable] = {}
        self._chains: dict[_Identity, dict[Any, Executable]] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        """Run the function, compiling it for new shapes or keywords."""
        with package_settings():
            leaves, identity = self._identify(arguments, static)
            return self._prepared(leaves, identity)(leaves)

    @contextmanager
    def chained(self, *inputs: Any, **static: Any) -> Iterator[Callable[..., Any]]:
        """Yield a faster way to call the program in stages whose shapes all follow from `inputs`.

        Each `stage` is looked up once, so later calls do not inspect their arguments.
        """

        def run(*arguments: Any, stage: Callable[..., Any], **static: Any) -> Any:
            if stage not in stages:
                leaves, identity = self._identify(arguments, static | {"stage": stage})
                stages[stage] = self._prepared(leaves, identity)
            return stages[stage](jax.tree.leaves(arguments))

        with package_settings():
            stages = self._chains.setdefault(self._identify(inputs, static)[1], {})
            yield run

    def start(self, *arguments: Any, **static: Any) -> Any:
        """Trace for such a call, compile in a thread, and return the shapes of the result.

        Shapes may stand for arguments, so the next program can start before this one has run.
        """
        with package_settings():
            executable, shapes = self._traced(*self._identify(arguments, static))
        if executable.compiled is None:
            with suppress(RuntimeError):  # no thread can start once the main one has ended
                finish = on_callers_device(_finish)
                threading.Thread(target=finish, args=[executable], name="rdted-compile").start()
        return shapes

    def _identify(self, arguments: tuple, static: dict[str, Any]) -> tuple[list[Any], _Identity]:
        leaves, structure = jax.tree.flatten(arguments)
        kinds = []
        places = [jax.default_device.value]
        for j, leaf in enumerate(leaves):
            if isinstance(leaf, np.ndarray):
                kinds.append((leaf.shape, leaf.dtype, False))
                continue
            kind = getattr(leaf, "aval", leaf)  # which is quicker than `typeof`
            kind = kind if hasattr(kind, "weak_type") else jax.typeof(leaf)
            kinds.append((kind.shape, kind.dtype, kind.weak_type))
            if getattr(leaf, "committed", False):
                places.append((j, leaf.sharding))
        parts = tuple(sorted(static.items())), structure, tuple(kinds), tuple(places)
        return leaves, _Identity(self.function, *parts)

    def _prepared(self, leaves: list[Any], identity: _Identity) -> Executable:
        if (executable := self._ready.get(identity)) is None:
            executable, _ = self._traced(leaves, identity)
            compiled = executable.compile()
            if self._chunked:
                check_plan(compiled)
            self._ready[identity] = executable
        return executable

    def _traced(self, leaves: list[Any], identity: _Identity) -> tuple[Executable, Any]:
        if existing := self._executables.get(identity):
            return existing, existing.trace(leaves)

        def call(leaves: list[Any]) -> Any:
            return self.function(*identity.structure.unflatten(leaves), **dict(identity.static))

        small = all(prod(shape) <= _SMALL_INPUT for shape, *_ in identity.leaves)
        with self._lock:
            if len(self._executables) >= _MOST_EXECUTABLES:
                self._executables = {}
                self._ready = {}
                self._chains = {}
            new = Executable(call, identity, self._chunked or small)
            executable = self._executables.setdefault(identity, new)
        return executable, executable.trace(leaves)


def _finish(executable: Executable) -> None:
    # The call that needs the program will fail in the same way.
    with suppress(Exception), package_settings():
        executable.compile()


@contextmanager
def package_settings() -> Iterator[None]:
    """Trace and run in float64, whatever the caller has set."""
    require_jax()
    # The arguments are concrete, so the program runs at once even inside a caller's `jit`.
    with jax.core.eval_context(), jax.enable_x64(True):
        if all(option.value == value for option, value in _SETTINGS):
            yield  # as JAX comes, and setting them would cost a small fit 3% of its time
            return
        with ExitStack() as stack:
            for option, value in _SETTINGS:
                stack.enter_context(option(value))
            yield


def seed_key(seed: Any) -> jax.Array:
    """Return the key of a seed. `jax.random.key` would heed the caller's offset and generator."""
    words = jnp.asarray(seed, jnp.int64) >> jnp.array([32, 0])
    return jax.random.wrap_key_data(words.astype(jnp.uint32), impl="threefry2x32")

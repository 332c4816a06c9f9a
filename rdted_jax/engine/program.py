"""Compiled programs: float64, tuned for the CPU, and safe from the caller's JAX settings."""

import gc
import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import jax
import jax.numpy as jnp

from rdted_jax.core.arrays.on_jax import NUMPY_RULES
from rdted_jax.engine.compile_cache import use_cache_folder
from rdted_jax.engine.xla_options import compiler_options
from rdted_jax.forking import require_jax

_SMALL_INPUT = 1 << 15
_SETTINGS: tuple[tuple[Any, Any], ...] = (
    *NUMPY_RULES,
    (jax.debug_nans, False),
    (jax.debug_infs, False),
    (jax.threefry_partitionable, True),  # which decides the bits of every draw
)


def on_cpu() -> bool:
    """Say whether JAX computes on the CPU."""
    require_jax()
    return jax.default_backend() == "cpu"


class Program:
    """A function compiled in float64. Positional arguments are traced and keywords are static.

    One that is `chunked` runs in a thread per core, so XLA should not split its kernels further.
    """

    def __init__(self, function: Callable[..., Any], chunked: bool = False) -> None:
        self._function, self._chunked = function, chunked
        self._jitted: dict[bool, Any] = {}

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        """Run the function, compiling it for new shapes or keywords."""
        with own_settings():
            return self._jit(arguments)(*arguments, **static)

    def lower(self, *arguments: Any, **static: Any) -> Callable[[], None]:
        """Trace for such a call now, and return the rest of compiling, which any thread may do."""
        with own_settings(), _no_collecting():
            lowered = self._jit(arguments).lower(*arguments, **static)

        def finish() -> None:
            with own_settings():
                lowered.compile()

        return finish

    def _jit(self, arguments: tuple) -> Any:
        one_core = self._chunked or all(
            getattr(leaf, "size", 1) <= _SMALL_INPUT for leaf in jax.tree.leaves(arguments)
        )
        if one_core not in self._jitted:
            use_cache_folder()
            jitted = jax.jit(
                self._function,
                static_argnames=inspect.getfullargspec(inspect.unwrap(self._function)).kwonlyargs,
                compiler_options=compiler_options(one_core) if on_cpu() else None,
            )
            self._jitted.setdefault(one_core, jitted)
        return self._jitted[one_core]


@contextmanager
def own_settings() -> Iterator[None]:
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


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Tracing makes many objects and little garbage, so looking for that is a fifth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()

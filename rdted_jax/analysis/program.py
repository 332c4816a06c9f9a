"""Compiled programs: float64, tuned for the CPU, and optionally kept on disk between runs."""

import hashlib
import inspect
import os
import pickle
import platform
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from rdted_jax.analysis.runtime import on_cpu
from rdted_jax.io.atomic import write_atomically

# For programs made of many small kernels, these halve the compile time and also run faster.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
# Handing small kernels to other cores costs more than running them.
_ONE_CORE = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
_SMALL_INPUT = 1 << 15
_UNOPTIMIZED = {"xla_backend_optimization_level": 0}
_MAX_CACHED = 300


@dataclass
class Compilation:
    """How this process compiles. The command sets both fields; a library user gets the defaults."""

    cache_dir: str | None = None
    quick: bool = False  # compile twice as fast and run a few times slower


COMPILATION = Compilation(os.environ.get("RDTED_CACHE_DIR"))


class Program:
    """A function compiled in float64. Positional arguments are traced and keywords are static.

    A function that can run a user's code must not be `cacheable`: the key would not notice edits.
    One that is `chunked` runs in a thread per core, so XLA should not split its kernels further.
    """

    def __init__(
        self, function: Callable[..., Any], cacheable: bool = True, chunked: bool = False
    ) -> None:
        self._function, self._cacheable = function, cacheable
        self._chunked = chunked
        self._jitted: dict[tuple[bool, bool], Any] = {}
        self._loaded: dict[str, Any] = {}
        self._locks: dict[str, Lock] = {}
        self._tuned = True

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        """Run the function, compiling it for new shapes or keywords."""
        with jax.enable_x64(True):
            try:
                return self._run(arguments, static)
            except jax.errors.JaxRuntimeError as error:
                # The options are not a stable interface of XLA; without them we are only slower.
                if not any(
                    option in str(error) for option in _CPU_OPTIONS | _ONE_CORE | _UNOPTIMIZED
                ):
                    raise
                self._tuned, self._jitted = False, {}
                return self._run(arguments, static)

    def shapes(self, *arguments: Any, **static: Any) -> Any:
        """Return the shapes of the result, without compiling."""
        with jax.enable_x64(True):
            return self._jit(arguments).eval_shape(*arguments, **static)

    def _jit(self, arguments: tuple) -> Any:
        small = all(getattr(leaf, "size", 1) <= _SMALL_INPUT for leaf in jax.tree.leaves(arguments))
        mode = one_core, quick = self._chunked or small, COMPILATION.quick
        if mode not in self._jitted:
            options = (
                _CPU_OPTIONS | (_ONE_CORE if one_core else {}) | (_UNOPTIMIZED if quick else {})
            )
            jitted = jax.jit(
                self._function,
                static_argnames=inspect.getfullargspec(self._function).kwonlyargs,
                compiler_options=options if self._tuned and on_cpu() else None,
            )
            self._jitted.setdefault(mode, jitted)
        return self._jitted[mode]

    def _run(self, arguments: tuple, static: dict[str, Any]) -> Any:
        jitted, quick, folder = self._jit(arguments), COMPILATION.quick, COMPILATION.cache_dir
        # A program that JAX's own cache has loaded cannot be saved again.
        shared = getattr(jax.config, "jax_compilation_cache_dir", None)
        if shared or not (folder and self._cacheable and on_cpu() and jax.device_count() == 1):
            return jitted(*arguments, **static)

        # JAX's own persistent cache would still trace and lower, which is half of the wait.
        leaves, structure = jax.tree.flatten(arguments)
        name = self._function.__module__, self._function.__qualname__
        key = repr((name, quick, static, structure, [jax.typeof(leaf) for leaf in leaves]))
        with self._locks.setdefault(key, Lock()):
            if key not in self._loaded:
                digest = hashlib.sha256((key + _environment()).encode()).hexdigest()
                path = Path(folder) / f"{digest}.program"
                self._loaded[key] = _load(path) or _store(
                    path, jitted.lower(*arguments, **static).compile()
                )
        return self._loaded[key](*arguments)


def _load(path: Path) -> Any:
    try:
        # A program is code, so only the user's own files are trusted.
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            return None
        checksum, content = path.read_bytes().split(b"\n", 1)
        if checksum.decode() != hashlib.sha256(content).hexdigest():
            return None
        return serialize_executable.deserialize_and_load(*pickle.loads(content))
    except Exception:  # a missing or unusable entry only costs a compile
        return None


def _store(path: Path, compiled: Any) -> Any:
    with suppress(OSError, ValueError, jax.errors.JaxRuntimeError):
        content = pickle.dumps(serialize_executable.serialize(compiled))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(path, hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
        for old in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-_MAX_CACHED]:
            old.unlink()
    return compiled


@cache
def _environment() -> str:
    """Everything but the arguments that a compiled program depends on."""
    package = Path(__file__).parents[1]
    source = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(package.rglob("*.py")))))
    processor = [platform.node(), platform.machine()]
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = [line for line in lines if line.startswith(("flags", "Features"))][
            :1
        ] or processor
    versions = jax.__version__, jaxlib.__version__, platform.python_version()
    return repr((source.hexdigest(), processor, versions, os.environ.get("XLA_FLAGS")))

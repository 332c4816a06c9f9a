"""Running the core under the caller's device mesh: inside `shard_map`, or with explicit axes."""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

import jax
from jax.sharding import PartitionSpec

from rdted_jax.core.arrays.active import Function
from rdted_jax.core.arrays.on_jax import varying_alike


def on_any_mesh(function: Function) -> Function:
    """Let a function of arrays run under `shard_map`, and on a mesh with explicit axes.

    Gathers and scatters cannot infer an explicit sharding, so the compiler lays out the inside.
    A mapped axis keeps its sharding, and the rest of a result is whole on every device.
    """

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        leaves, structure = jax.tree.flatten((arguments, keywords))
        arrays = {j: leaf for j, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}

        def run(arrays: dict[int, jax.Array]) -> Any:
            positional, named = jax.tree.unflatten(
                structure, [arrays.get(j, leaf) for j, leaf in enumerate(leaves)]
            )
            return function(*positional, **named)

        meshes = [jax.sharding.get_abstract_mesh()]
        meshes.extend(jax.typeof(array).sharding.mesh for array in arrays.values())
        mesh = next((candidate for candidate in meshes if not candidate.empty), meshes[0])
        with varying_alike(arrays) as arrays:
            if not mesh.explicit_axes:
                return run(arrays)
            return jax.jit(_automatic(run, mesh))(arrays)

    return cast(Function, call)


def _automatic(function: Callable[..., Any], mesh: Any) -> Callable[..., Any]:
    def run(arrays: Any) -> Any:
        with jax.sharding.use_abstract_mesh(mesh):
            axes = mesh.explicit_axes
            return jax.sharding.auto_axes(function, axes=axes, out_sharding=PartitionSpec())(arrays)

    return run

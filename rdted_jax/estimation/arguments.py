"""Turns the arguments of an entry point into a checked dataset and its settings."""

from typing import Any

from rdted_jax import defaults
from rdted_jax.engine.dataset import Dataset, checked_dataset
from rdted_jax.inputs.one_dataset import DataArguments
from rdted_jax.inputs.settings import Settings, check_settings
from rdted_jax.options import check_backend


def check_inputs(
    backend: str = defaults.BACKEND, points: int = 0, **arguments: Any
) -> tuple[Dataset, Settings]:
    """Check the arguments of `fit`, which the other entry points for one dataset share.

    Args:
        backend: The back end that was asked for.
        points: The number of bandwidths, if the dataset is for a sweep.
        **arguments: The columns and the other options.
    """
    given = DataArguments(
        **{name: arguments.pop(name) for name in DataArguments._fields if name in arguments}
    )
    settings = check_settings(clustered=given.cluster is not None, **arguments)
    return checked_dataset(given, settings, check_backend(backend), points), settings

"""The errors, the concerns and the warning that the checked interface raises."""

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass


class RDError(ValueError):
    """Base of every error raised on purpose. The message names the cause and the remedy."""


class InputError(RDError):
    """An argument, a column or a file cannot be used as given."""


class EstimationError(RDError):
    """The input is well formed, but the data cannot support the requested estimate."""


class RDWarning(UserWarning):
    """A result was computed, but something about it needs the user's attention."""


@dataclass(frozen=True)
class Concern:
    """A reason for care with a result: a stable `code`, and the cause with its remedy in words."""

    code: str
    message: str


def warn_of(concerns: Iterable[Concern]) -> None:
    """Issue an `RDWarning` for each concern."""
    for concern in concerns:
        warn(concern.message)


def warn(message: str) -> None:
    """Issue an `RDWarning` that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("rdted_jax."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RDWarning, stacklevel=level)

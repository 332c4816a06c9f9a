"""The errors and the warning that the checked interface raises."""


class RDError(ValueError):
    """Base of every error raised on purpose. The message names the cause and the remedy."""


class InputError(RDError):
    """An argument, a column or a file cannot be used as given."""


class EstimationError(RDError):
    """The input is well formed, but the data cannot support the requested estimate."""


class RDWarning(UserWarning):
    """A result was computed, but something about it needs the user's attention."""

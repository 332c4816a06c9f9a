"""Output that cannot fail on its characters, whatever the console or pipe can encode."""

import codecs
import io
import sys

_HANDLER = "rdted_spell_out"
_SPELLINGS = {"δ": "delta", "τ": "tau", "±": "+/-", "−": "-", "≤": "<=", "≥": ">="}


def tolerate_any_character() -> None:
    """Make standard output and error spell out what their encoding lacks."""
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    # Not Python's \u0142, which LaTeX would take for an accent.
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(c) or f"<U+{ord(c):04X}>" for c in lacking), error.end

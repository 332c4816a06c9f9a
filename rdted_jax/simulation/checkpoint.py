"""Checkpoints: a study's tally on disk, tied to the settings that produced it."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rdted_jax.display.atomic import check_output, write_atomically
from rdted_jax.display.result_json import plain
from rdted_jax.errors import InputError
from rdted_jax.simulation.processes import checked_by_leader, from_leader, is_leader
from rdted_jax.simulation.step import Cell
from rdted_jax.simulation.tally import Tally

FORMAT = "rdted-checkpoint"
FORMAT_VERSION = 1
_SUMS = ("successes", "mean", "squares")


@dataclass(frozen=True)
class Checkpoint:
    """The file of one study. Only the leading process touches it.

    `fingerprint` summarises a draw and the true curve, which a function's name does not identify.
    """

    path: str | os.PathLike[str]
    settings: dict[str, Any]
    fingerprint: np.ndarray

    def load(self) -> Tally:
        """Return the saved tally, or an empty one if there is no file yet."""
        checked_by_leader(self._read)
        text = from_leader(self._read() if is_leader() else "")
        return self._parse(text) if text else Tally.empty()

    def save(self, tally: Tally) -> str:
        """Replace the file atomically. Return why that failed, if it did."""
        if is_leader():
            header = {"format": FORMAT, "format_version": FORMAT_VERSION}
            identity = {"settings": self.settings, "fingerprint": self.fingerprint}
            try:
                write_atomically(self.path, json.dumps(plain(header | identity | tally._asdict())))
            except (OSError, InputError) as error:
                return str(error)
        return ""

    def _read(self) -> str:
        try:
            check_output(self.path)
            path = Path(self.path)
            return (path.read_text(errors="replace") or " ") if path.exists() else ""
        except (OSError, InputError) as error:
            raise InputError(f"Cannot use the checkpoint: {error}") from error

    def _parse(self, text: str) -> Tally:
        try:
            saved = json.loads(text)
            kind, version = saved["format"], saved["format_version"]
            if (kind, version) == (FORMAT, FORMAT_VERSION):
                self._check_identity(saved["settings"], np.array(saved["fingerprint"], float))
                cells = tuple(Cell(**cell) for cell in saved["cells"])
                sums = (np.array(saved[name], float).reshape(len(cells)) for name in _SUMS)
                return Tally(int(saved["done"]), cells, *sums)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise self._refusal("is damaged, or is not a checkpoint") from error
        if kind != FORMAT:
            raise self._refusal("is not a checkpoint")
        raise self._refusal(f"has format version {version!r}; this release reads {FORMAT_VERSION}")

    def _check_identity(self, settings: dict[str, Any], fingerprint: np.ndarray) -> None:
        current = plain(self.settings)
        changed = [
            f"{name} was {settings.get(name)!r}, now {current.get(name)!r}"
            for name in current | settings
            if settings.get(name) != current.get(name)
        ]
        if changed:
            raise self._refusal(f"comes from other settings ({'; '.join(changed)})")
        if fingerprint.shape != self.fingerprint.shape or not np.allclose(
            fingerprint, self.fingerprint, rtol=1e-9, atol=1e-12
        ):
            raise self._refusal("comes from other settings: the DGP's draws or true effect differ")

    def _refusal(self, problem: str) -> InputError:
        return InputError(
            f"The checkpoint {os.fspath(self.path)!r} {problem}. It was left as it is; give "
            "another path, or delete it to start again."
        )

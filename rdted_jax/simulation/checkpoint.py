"""Checkpoints: the tallies of a study's cells on disk, tied to the settings that produced them."""

import json
import os
from base64 import b64decode, b64encode
from pathlib import Path
from typing import Any

import numpy as np

from rdted_jax.display.result_json import plain
from rdted_jax.errors import InputError
from rdted_jax.simulation.metrics import Measure, Moments
from rdted_jax.simulation.plan import Plan
from rdted_jax.simulation.processes import checked_by_leader, from_process, is_leader
from rdted_jax.simulation.tally import Failure, Tally
from rdted_jax.typeset.atomic import check_output, write_atomically

FORMAT = "rdted-checkpoint"
FORMAT_VERSION = 2


class Checkpoint:
    """The file of one study. Only the leading process touches it."""

    def __init__(self, path: str | os.PathLike[str], plan: Plan) -> None:
        self._path, self._plan, self._settings = path, plan, plain(plan.settings)
        self._fingerprint = np.hstack([point.fingerprint() for point in plan.points])

    def load(self) -> None:
        """Fill the plan's cells with what was saved, if there is a file yet."""
        checked_by_leader(self._read)
        if text := from_process(self._read() if is_leader() else ""):
            self._parse(text)

    def save(self) -> str:
        """Replace the file atomically. Return why that failed, if it did."""
        if is_leader():
            content = {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "done": sum(point.done for point in self._plan.points),
                "settings": self._settings,
                "fingerprint": self._fingerprint.tolist(),
                "tallies": [_written(cell.tally) for cell in self._plan.cells],
            }
            try:
                write_atomically(self._path, json.dumps(content))
            except (OSError, InputError) as error:
                return str(error)
        return ""

    def _read(self) -> str:
        try:
            check_output(self._path)
            path = Path(self._path)
            return (path.read_text(errors="replace") or " ") if path.exists() else ""
        except (OSError, InputError) as error:
            raise InputError(f"Cannot use the checkpoint: {error}") from error

    def _parse(self, text: str) -> None:
        try:
            saved = json.loads(text)
            kind, version = saved["format"], saved["format_version"]
            if kind == FORMAT and version in (1, FORMAT_VERSION):
                self._check_identity(saved["settings"], np.array(saved["fingerprint"], float))
                tallies = [_from_version_1(saved)] if version == 1 else saved["tallies"]
                for cell, one in zip(self._plan.cells, tallies, strict=True):
                    _restore(cell.tally, one, self._plan.replications)
                return
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise self._refusal("is damaged, or is not a checkpoint") from error
        if kind != FORMAT:
            raise self._refusal("is not a checkpoint")
        raise self._refusal(
            f"has format version {version!r}; this release reads up to {FORMAT_VERSION}"
        )

    def _check_identity(self, settings: dict[str, Any], fingerprint: np.ndarray) -> None:
        if ("cells" in settings) == self._plan.single:
            was, now = ("a table of cells", "a single cell")[:: 1 if self._plan.single else -1]
            raise self._refusal(f"comes from other settings (it holds {was}, and this is {now})")
        levels = [({**settings, "cells": None}, {**self._settings, "cells": None})]
        levels += zip(settings.get("cells", ()), self._settings.get("cells", ()), strict=False)
        for old, new in levels:
            changed = [
                f"{name} was {old.get(name)!r}, now {new.get(name)!r}"
                for name in new | old
                if old.get(name) != new.get(name)
            ]
            if changed:
                raise self._refusal(f"comes from other settings ({'; '.join(changed)})")
        if fingerprint.size != self._fingerprint.size or not np.allclose(
            fingerprint.ravel(), self._fingerprint, rtol=1e-9, atol=1e-12
        ):
            raise self._refusal(
                "comes from other settings: the DGP's draws or true effect differ, or what an "
                "Estimator makes of them"
            )

    def _refusal(self, problem: str) -> InputError:
        return InputError(
            f"The checkpoint {os.fspath(self._path)!r} {problem}. It was left as it is; give "
            "another path, or delete it to start again."
        )


def _written(tally: Tally) -> dict[str, Any]:
    if not tally.done:
        return {"done": 0}
    saved = {"done": tally.done, "measures": tally.measures, "failures": tally.failures}
    if tally.draws is not None:
        saved["draws"] = b64encode(tally.draws[: tally.done].astype("<f8").tobytes()).decode()
    return saved | plain(tally.moments)


def _restore(tally: Tally, saved: dict[str, Any], replications: int) -> None:
    tally.done = int(saved["done"])
    if not 0 <= tally.done <= replications:
        raise ValueError("impossible count")
    if tally.done:
        tally.measures = tuple(Measure(*one) for one in saved["measures"])
        width = len(tally.measures)
        tally.moments = Moments(
            *(np.array(saved[k], float).reshape(width) for k in Moments._fields)
        )
        tally.failures = {name: Failure(*one) for name, one in saved["failures"].items()}
        if tally.room:
            tally.keep(
                np.frombuffer(b64decode(saved["draws"]), "<f8").reshape(tally.done, width), 0
            )


def _from_version_1(saved: dict[str, Any]) -> dict[str, Any]:
    """It held one tally, with no higher moments and no messages."""
    measures, unknown = [Measure(**one) for one in saved["cells"]], [None] * len(saved["cells"])
    return saved | {"measures": measures, "cubes": unknown, "fourths": unknown, "failures": {}}

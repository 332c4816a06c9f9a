"""Checkpoints: the tallies of a study's cells on disk, tied to the settings that produced them."""

import json
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from rdted_jax.errors import InputError, warn
from rdted_jax.inputs.saved import STUDY_FORMATS
from rdted_jax.simulation.cell_json import cell_to_json, restore_tally
from rdted_jax.simulation.cells import Cell
from rdted_jax.simulation.identity import (
    OTHER_DRAWS,
    PYTHON,
    changed_code,
    changed_settings,
    same_numbers,
)
from rdted_jax.simulation.metrics import Measure
from rdted_jax.simulation.plan import Plan
from rdted_jax.simulation.processes import checked_by_leader, from_process, is_leader
from rdted_jax.typeset.atomic import check_output, write_atomically
from rdted_jax.typeset.json_text import plain

FORMAT = "rdted-checkpoint"
FORMAT_VERSION = STUDY_FORMATS[FORMAT]
Saved = dict[str, Any]
_SAVE_SECONDS = 1.0
_WORK_PER_SAVE = 10  # a large file is saved less often, so that saving stays this small a part


class Checkpoint:
    """The file of one study, whose cells must have been identified. Only the leader touches it."""

    def __init__(self, path: str | os.PathLike[str], plan: Plan) -> None:
        self._path = path
        self._plan = plan
        self._next_save = 0.0
        self._is_failing = False

    def load(self) -> None:
        """Fill the plan's cells with what was saved, if there is a file yet."""
        checked_by_leader(self._read)
        if text := from_process(self._read() if is_leader() else ""):
            self._parse(text)

    def is_due(self) -> bool:
        """Say whether enough time has passed since the last save."""
        return time.monotonic() > self._next_save

    def save(self, is_last: bool) -> None:
        """Replace the file atomically. A failure warns when it begins, and at the study's end."""
        start = time.monotonic()
        try:
            if is_leader():
                write_atomically(self._path, json.dumps(self._content()))
        except (OSError, InputError) as error:
            if is_last or not self._is_failing:
                outcome = "is behind" if is_last else "will be tried again"
                warn(f"{error} The checkpoint {outcome}.")
            self._is_failing = True
        else:
            self._is_failing = False
        end = time.monotonic()
        self._next_save = end + max(_SAVE_SECONDS, _WORK_PER_SAVE * (end - start))

    def _content(self) -> Saved:
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "done": sum(point.done for point in self._plan.points),
            "settings": plain(self._plan.settings),
            "cells": [*map(cell_to_json, self._plan.cells)],
        }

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
            if kind == FORMAT and version in (1, 2, FORMAT_VERSION):
                return self._resume(saved, version)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
            raise self._refusal("is damaged, or is not a checkpoint") from error
        if kind != FORMAT:
            raise self._refusal("is not a checkpoint")
        raise self._refusal(
            f"has format version {version!r}; this release reads up to {FORMAT_VERSION}"
        )

    def _resume(self, saved: Saved, version: int) -> None:
        old_cells = saved["cells"] if version == FORMAT_VERSION else _migrated(saved, version)
        cells = self._matching_cells(old_cells)
        if version < FORMAT_VERSION:
            self._check_by_point(cells, saved["fingerprint"])
        elif {old["identity"]["python"] for old in old_cells} != {PYTHON}:
            warn("The checkpoint comes from another Python, so edits to your code may go unseen.")
        span = self._plan.span
        for old, cell in zip(old_cells, cells, strict=True):
            if "identity" in old and (change := changed_code(old["identity"], cell.identity)):
                raise self._refusal(f"comes from other settings: {change}")
            first, done = old["tally"].get("first", 0), old["tally"]["done"]
            if first != span.start or done > len(span):
                raise self._refusal(
                    f"comes from other settings (it holds {done:,} replications from number "
                    f"{first:,} on, and this study is of {len(span):,} from {span.start:,} on)"
                )
            restore_tally(cell.tally, old["tally"])

    def _matching_cells(self, old_cells: list[Saved]) -> list[Cell]:
        """Return the plan's cell for each saved one. The plan may have more, but no fewer."""
        unmatched: dict[str, list[Cell]] = {}
        for cell in self._plan.cells:
            unmatched.setdefault(_key(plain(cell.settings)), []).append(cell)
        matches: list[Cell] = []
        for old in old_cells:
            alike = unmatched.get(_key(old["settings"]), [])
            candidates = [cell for cell in alike if old.get("method", cell.method) == cell.method]
            # A built-in method is known by its settings, and a user's by its label too.
            if not candidates and old["settings"].get("method") != "estimator":
                candidates = alike
            if not candidates:
                difference = self._smallest_difference(old, old_cells)
                raise self._refusal(f"comes from other settings ({difference})")
            match = candidates[0]
            matches.append(match)
            alike[:] = [cell for cell in alike if cell is not match]
        return matches

    def _smallest_difference(self, saved: Saved, old_cells: list[Saved]) -> str:
        """Say how the most similar new cell differs from a saved one."""
        settings = saved["settings"]
        old_keys = {_key(old["settings"]) for old in old_cells}
        planned = (plain(cell.settings) for cell in self._plan.cells)
        differences = (
            changed_settings(settings, new, "replications")
            for new in planned
            if _key(new) not in old_keys
        )
        lacking = f"this study lacks its cell of {settings['dgp']!r} at n = {settings['n']:,}"
        if "method" in saved:
            lacking += f", with {saved['method']!r}"
        return min(differences, key=lambda text: text.count(" was "), default=lacking)

    def _check_by_point(self, cells: list[Cell], saved: Any) -> None:
        """Versions 1 and 2 had one fingerprint for each stream of draws, and none of the code."""
        saved_ids = set(map(id, cells))
        point_of_cell = {id(cell): point for point in self._plan.points for cell in point.cells}
        points = {id(point_of_cell[id(cell)]): point_of_cell[id(cell)] for cell in cells}.values()
        parts = [point.among(lambda cell: id(cell) in saved_ids).fingerprint() for point in points]
        if not same_numbers(saved, np.hstack(parts)):
            raise self._refusal(f"comes from other settings: {OTHER_DRAWS}")

    def _refusal(self, problem: str) -> InputError:
        return InputError(
            f"The checkpoint {os.fspath(self._path)!r} {problem}. It was left as it is; give "
            "another path, or delete it to start again."
        )


def _key(settings: Saved) -> str:
    def same(value: Any) -> Any:  # 1 and 1.0 are one value
        if isinstance(value, dict):
            return {name: same(item) for name, item in value.items()}
        return float(value) if type(value) is int and abs(value) < 2**53 else value

    return json.dumps(same(settings) | {"replications": None}, sort_keys=True)


def _migrated(saved: Saved, version: int) -> list[Saved]:
    """Version 2 listed settings and tallies apart. Version 1 had one tally, with fewer moments."""
    if version == 1:
        measures = [Measure(**fields) for fields in saved["cells"]]
        unknown = dict.fromkeys(("cubes", "fourths"), [None] * len(measures))
        saved = saved | {"tallies": [saved | unknown | {"measures": measures, "failures": {}}]}
    pairs = zip(saved["settings"].get("cells", [saved["settings"]]), saved["tallies"], strict=True)
    return [{"settings": settings, "tally": tally} for settings, tally in pairs]

"""Checkpoints: the tallies of a study's cells on disk, tied to the settings that produced them."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from rdted_jax.errors import InputError, warn
from rdted_jax.inputs.saved import STUDY_FORMATS
from rdted_jax.simulation import records
from rdted_jax.simulation.cells import Cell
from rdted_jax.simulation.identity import PYTHON
from rdted_jax.simulation.metrics import Measure
from rdted_jax.simulation.plan import Plan
from rdted_jax.simulation.processes import checked_by_leader, from_process, is_leader
from rdted_jax.typeset.atomic import check_output, write_atomically
from rdted_jax.typeset.json_text import plain

FORMAT = "rdted-checkpoint"
FORMAT_VERSION = STUDY_FORMATS[FORMAT]
Saved = dict[str, Any]


class Checkpoint:
    """The file of one study, whose cells must have been identified. Only the leader touches it."""

    def __init__(self, path: str | os.PathLike[str], plan: Plan) -> None:
        self._path, self._plan = path, plan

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
                "settings": plain(self._plan.settings),
                "cells": [*map(records.written, self._plan.cells)],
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
        old = saved["cells"] if version == FORMAT_VERSION else _migrated(saved, version)
        cells = self._matches(old)
        if version < FORMAT_VERSION:
            self._check_by_point(cells, saved["fingerprint"])
        elif {one["identity"]["python"] for one in old} != {PYTHON}:
            warn("The checkpoint comes from another Python, so edits to your code may go unseen.")
        for one, cell in zip(old, cells, strict=True):
            if "identity" in one and (why := records.other_code(one["identity"], cell.identity)):
                raise self._refusal(f"comes from other settings: {why}")
            first, done, span = one["tally"].get("first", 0), one["tally"]["done"], self._plan.span
            if first != span.start or done > len(span):
                raise self._refusal(
                    f"comes from other settings (it holds {done:,} replications from number "
                    f"{first:,} on, and this study is of {len(span):,} from {span.start:,} on)"
                )
            records.restore(cell.tally, one["tally"])

    def _matches(self, old: list[Saved]) -> list[Cell]:
        """The plan's cell for each saved one. The plan may have more, but no fewer."""
        free: dict[str, list[Cell]] = {}
        for cell in self._plan.cells:
            free.setdefault(_key(plain(cell.settings)), []).append(cell)
        found: list[Cell] = []
        for one in old:
            alike = free.get(_key(one["settings"]), [])
            own = [cell for cell in alike if _is_labelled(cell, one)]
            # Our own methods are known by their settings, and a user's by its label too.
            if not (own := own or alike * (one["settings"].get("method") != "estimator")):
                raise self._refusal(f"comes from other settings ({self._nearest(one, old)})")
            found.append(own[0])
            alike[:] = [cell for cell in alike if cell is not own[0]]
        return found

    def _nearest(self, saved: Saved, old: list[Saved]) -> str:
        """How the most similar new cell differs from a saved one."""
        known, own = {_key(one["settings"]) for one in old}, saved["settings"]
        new = (one for cell in self._plan.cells if _key(one := plain(cell.settings)) not in known)
        differences = (records.changes(own, one, "replications") for one in new)
        method = f", with {saved['method']!r}" if "method" in saved else ""
        lacking = f"this study lacks its cell of {own['dgp']!r} at n = {own['n']:,}{method}"
        return min(differences, key=lambda text: text.count(" was "), default=lacking)

    def _check_by_point(self, cells: list[Cell], saved: Any) -> None:
        """Versions 1 and 2 had one fingerprint for each stream of draws, and none of the code."""
        known = set(map(id, cells))
        points = {id(cell): point for point in self._plan.points for cell in point.cells}
        own = {id(points[id(cell)]): points[id(cell)] for cell in cells}.values()
        parts = [point.among(lambda cell: id(cell) in known).fingerprint() for point in own]
        if not records.same_numbers(saved, np.hstack(parts)):
            raise self._refusal(f"comes from other settings: {records.OTHER_DRAWS}")

    def _refusal(self, problem: str) -> InputError:
        return InputError(
            f"The checkpoint {os.fspath(self._path)!r} {problem}. It was left as it is; give "
            "another path, or delete it to start again."
        )


def _key(settings: Saved) -> str:
    def same(value: Any) -> Any:  # 1 and 1.0 are one value
        if isinstance(value, dict):
            return {name: same(one) for name, one in value.items()}
        return float(value) if type(value) is int and abs(value) < 2**53 else value

    return json.dumps(same(settings) | {"replications": None}, sort_keys=True)


def _is_labelled(cell: Cell, saved: Saved) -> bool:
    return bool(saved.get("method", cell.method) == cell.method)


def _migrated(saved: Saved, version: int) -> list[Saved]:
    """Version 2 listed settings and tallies apart. Version 1 had one tally, with fewer moments."""
    if version == 1:
        measures = [Measure(**one) for one in saved["cells"]]
        unknown = dict.fromkeys(("cubes", "fourths"), [None] * len(measures))
        saved = saved | {"tallies": [saved | unknown | {"measures": measures, "failures": {}}]}
    each = zip(saved["settings"].get("cells", [saved["settings"]]), saved["tallies"], strict=True)
    return [{"settings": settings, "tally": tally} for settings, tally in each]

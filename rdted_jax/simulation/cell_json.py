"""A study's cells as JSON, in the form that checkpoints and saved studies share."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Any

import numpy as np

from rdted_jax.simulation.cells import Cell
from rdted_jax.simulation.metrics import Measure, Moments
from rdted_jax.simulation.tally import Failure, Tally
from rdted_jax.typeset.json_text import plain

_DESCRIBING_FIELDS = ("method", "params", "tuning", "selectors", "truth", "settings", "identity")


def cell_to_json(cell: Cell) -> dict[str, Any]:
    """Return a cell as plain values. Numbers are stored as bytes, which keeps every bit."""
    tally = cell.tally
    saved: dict[str, Any] = {"first": tally.first, "done": tally.done}
    if tally.done:
        saved["measures"] = [*map(list, tally.measures)]
        saved["failures"] = {name: list(failure) for name, failure in tally.failures.items()}
        saved["moments"] = _packed(np.array(tally.moments))
        if tally.draws is not None:
            saved["draws"] = _packed(tally.draws[: tally.done])
    return plain({name: getattr(cell, name) for name in _DESCRIBING_FIELDS}) | {"tally": saved}


def cell_from_json(saved: Mapping[str, Any]) -> Cell:
    """Rebuild a cell from the plain values that `cell_to_json` returned."""
    fields = {name: saved[name] for name in _DESCRIBING_FIELDS}
    fields |= {"selectors": tuple(fields["selectors"]), "truth": np.array(fields["truth"], float)}
    tally = Tally(room=saved["tally"]["done"] if "draws" in saved["tally"] else 0)
    restore_tally(tally, saved["tally"])
    return Cell(**fields, tally=tally)


def restore_tally(tally: Tally, saved: Mapping[str, Any]) -> None:
    """Fill a tally that has room for them with saved replications."""
    tally.first = int(saved.get("first", 0))
    tally.done = int(saved["done"])
    if min(tally.first, tally.done) < 0:
        raise ValueError("impossible count")
    if not tally.done:
        return
    tally.measures = tuple(Measure(*measure) for measure in saved["measures"])
    shape = len(Moments._fields), len(tally.measures)
    if "moments" in saved:
        tally.moments = Moments(*_unpacked(saved["moments"], shape))
    else:  # earlier formats list each moment as numbers
        tally.moments = Moments(
            *np.array([saved[name] for name in Moments._fields], float).reshape(shape)
        )
    tally.failures = {name: Failure(*failure) for name, failure in saved["failures"].items()}
    if tally.room:
        tally.keep(_unpacked(saved["draws"], (tally.done, shape[1])), 0)


def _packed(values: np.ndarray) -> str:
    return b64encode(values.astype("<f8").tobytes()).decode()


def _unpacked(text: str, shape: tuple[int, int]) -> np.ndarray:
    return np.frombuffer(b64decode(text), "<f8").reshape(shape).copy()

"""A study's cells as JSON, which checkpoints and saved studies share, and how two compare."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Any

import numpy as np

from rdted_jax.simulation.cells import Cell
from rdted_jax.simulation.metrics import Measure, Moments
from rdted_jax.simulation.tally import Failure, Tally
from rdted_jax.typeset.json_text import plain

_DESCRIBING = ("method", "params", "tuning", "selectors", "truth", "settings", "identity")


def written(cell: Cell) -> dict[str, Any]:
    """Return a cell as plain values. Numbers are stored as bytes, which keeps every bit."""
    tally = cell.tally
    saved: dict[str, Any] = {"first": tally.first, "done": tally.done}
    if tally.done:
        saved["measures"] = [*map(list, tally.measures)]
        saved["failures"] = {name: list(one) for name, one in tally.failures.items()}
        saved["moments"] = _packed(np.array(tally.moments))
        if tally.draws is not None:
            saved["draws"] = _packed(tally.draws[: tally.done])
    return plain({name: getattr(cell, name) for name in _DESCRIBING}) | {"tally": saved}


def read(saved: Mapping[str, Any]) -> Cell:
    """Undo `written`."""
    own = {name: saved[name] for name in _DESCRIBING}
    own |= {"selectors": tuple(own["selectors"]), "truth": np.array(own["truth"], float)}
    tally = Tally(room=saved["tally"]["done"] * ("draws" in saved["tally"]))
    restore(tally, saved["tally"])
    return Cell(**own, tally=tally)


def restore(tally: Tally, saved: Mapping[str, Any]) -> None:
    """Fill a tally that has room for them with saved replications."""
    tally.first, tally.done = int(saved.get("first", 0)), int(saved["done"])
    if min(tally.first, tally.done) < 0:
        raise ValueError("impossible count")
    if not tally.done:
        return
    tally.measures = tuple(Measure(*one) for one in saved["measures"])
    shape = len(Moments._fields), len(tally.measures)
    if "moments" in saved:
        tally.moments = Moments(*_unpacked(saved["moments"], shape))
    else:
        tally.moments = Moments(
            *np.array([saved[k] for k in Moments._fields], float).reshape(shape)
        )
    tally.failures = {name: Failure(*one) for name, one in saved["failures"].items()}
    if tally.room:
        tally.keep(_unpacked(saved["draws"], (tally.done, shape[1])), 0)


def changes(old: Mapping[str, Any], new: Mapping[str, Any], *aside: str) -> str:
    """Say in which settings, but for those set `aside`, two studies or cells differ."""
    return "; ".join(
        f"{name} was {old.get(name)!r}, now {new.get(name)!r}"
        for name in {**new, **old}
        if name not in aside and old.get(name) != new.get(name)
    )


def other_code(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Say how the identities of two cells differ, in what no setting names."""
    if not same_numbers(old["fingerprint"], new["fingerprint"]):
        return OTHER_DRAWS
    if old["python"] == new["python"]:
        for part, owner in (("design", "the DGP"), ("estimator", "the Estimator")):
            if old.get(part) != new.get(part):
                return f"the code of {owner}, or a constant that it reads, has been changed"
    return ""


OTHER_DRAWS = "the DGP's draws or true effect differ, or what an Estimator makes of them"


def same_numbers(old: Any, new: Any) -> bool:
    """Say whether two fingerprints agree, but for rounding."""
    old, new = (np.ravel(np.array(one, float)) for one in (old, new))
    return old.size == new.size and np.allclose(old, new, rtol=1e-9, atol=1e-12, equal_nan=True)


def _packed(values: np.ndarray) -> str:
    return b64encode(values.astype("<f8").tobytes()).decode()


def _unpacked(text: str, shape: tuple[int, int]) -> np.ndarray:
    return np.frombuffer(b64decode(text), "<f8").reshape(shape).copy()

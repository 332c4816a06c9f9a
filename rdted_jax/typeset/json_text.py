"""Writing results as strict JSON, which has no NaN or infinity."""

import json
import re
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np


def dumps(content: dict[str, Any]) -> str:
    """Return strict JSON, with each list of numbers on one line."""
    text = json.dumps(plain(content), indent=2, allow_nan=False)
    # A string holds no raw line break, so this cannot match inside one.
    return re.sub(r"\[\n[-+.,e\d\s]+\]", lambda m: f"[{' '.join(m[0][1:-1].split())}]", text)


def plain(value: Any) -> Any:
    """Convert to what JSON holds; a number that is not finite becomes null."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value

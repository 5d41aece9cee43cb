"""summary.json: the results as strict JSON, less what is too large to read."""

import json
import math
from typing import Any

import numpy as np

from spinkkr._tasks import TASKS
from spinkkr.core.store import FORMAT_VERSION, Tree

_MOST_SPINS = 10_000
_BULKY = ("configurations", "history")
# Stored by column, and listed by row.
_TABLES = ("sites", "pairs")


def summarise(tree: Tree) -> dict[str, Any]:
    """Turn the contents of results.h5 into those of summary.json."""
    job = json.loads(tree["job"])
    general = {
        key: value
        for key, value in tree.items()
        if key not in ("scf", "steps", "model", "species", "positions_A", "job")
    }
    steps = {name: TASKS[step["task"]].abridge(step) for name, step in tree["steps"].items()}
    return {
        "format": FORMAT_VERSION,
        "title": job.get("title", ""),
        **_plain(general),
        "scf": {name: _entry(stage) for name, stage in tree["scf"].items()},
        "steps": {name: _entry(step) for name, step in steps.items()},
        "job": job,
    }


def _entry(result: Tree) -> dict[str, Any]:
    left_out = (*_BULKY, "spins") if len(result.get("spins", ())) > _MOST_SPINS else _BULKY
    entry = _plain({key: value for key, value in result.items() if key not in left_out})
    for key in entry.keys() & _TABLES:
        entry[key] = [
            dict(zip(entry[key], row, strict=True)) for row in zip(*entry[key].values(), strict=True)
        ]
    return entry


def _plain(value: Any) -> Any:
    """Return `value` in the types of JSON, which has null for a number that is not finite."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any, indent: str = "") -> str:
    """Write `value` as indented JSON, but with each array of numbers on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        brackets, lines = "{}", [f"{json.dumps(key)}: {to_json(item, inner)}" for key, item in value.items()]
    elif isinstance(value, list) and value and isinstance(value[0], dict | str):
        brackets, lines = "[]", [to_json(item, inner) for item in value]
    else:
        return json.dumps(value, allow_nan=False)
    body = ",\n".join(inner + line for line in lines)
    return f"{brackets[0]}\n{body}\n{indent}{brackets[1]}" + ("" if indent else "\n")

"""A job as plain data, from a file as any editor saves it or from a dictionary."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from spinkkr._job.atoms import atoms_record
from spinkkr.core.errors import InputError
from spinkkr.core.text import decode, read_bytes, without_controls

# A number and a word after it, as in 3.615 Å or 90°, which is no exponent as in 1.5d0.
_UNIT = re.compile(
    r"(?<![\w.])([-+]?[0-9][0-9.]*(?:[eE][-+]?[0-9]+)?) *(?![eEdDx][-+]?[0-9])([°%]|[^\W\d_][\w/^]*)"
)


def read_toml(path: Path) -> dict[str, Any]:
    remedy = "Name a job file in TOML"
    text = decode(read_bytes(path, remedy), str(path), remedy, letters_matter=True)
    try:
        return _with_printable_title(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise _syntax_error(str(path), text, str(error)) from None


def _with_printable_title(table: dict[str, Any]) -> dict[str, Any]:
    """The title is shown as it is written. The tables refuse control characters in any other text."""
    title = table.get("title")
    return table | {"title": without_controls(title)} if isinstance(title, str) else table


def _syntax_error(place: str, text: str, message: str) -> InputError:
    remedy = 'Write key = value, with text in "quotes", true in lower case, and numbers as in 0.5 or 1e-3'
    found = re.fullmatch(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", message, re.DOTALL)
    if found is None:
        return InputError(place, f"it is not valid TOML ({message})", remedy)
    reason = found[1][0].lower() + found[1][1:]
    if found[2] is None:
        cause = f"it is not valid TOML ({reason} at the end of the file)"
        return InputError(place, cause, "Close every bracket and quote, and give every key one value")
    line = text.split("\n")[int(found[2]) - 1]
    column = int(found[3]) - 1
    character = line[column:][:1]
    if unit := next((each for each in _UNIT.finditer(line) if each.start() < column <= each.start(2)), None):
        remedy = (
            f'Write {unit[1]} without "{unit[2]}". The name of a key gives its unit: convert from any other'
        )
    elif character == "\N{REPLACEMENT CHARACTER}":
        remedy = "Remove the control character"
    elif not character.isascii():
        remedy = f"Replace the {unicodedata.name(character, 'character').lower()} by its plain ASCII form"
    elif "overwrite" in reason or "twice" in reason or "Duplicate" in found[1]:
        remedy = "Give each key and table once, and head every step with [[step]]"
    elif "\\" in line:
        remedy = "Write paths with / in place of \\"
    return InputError(
        f"{place}, line {found[2]}", f"{line.strip()[:80]!r} is not valid TOML ({reason})", remedy
    )


def plain(value: Any) -> Any:
    """Copy `value` in the types of TOML: arrays and tuples become lists, paths text, None an absent key."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist()) if value.dtype == object else value.tolist()
    if isinstance(value, Mapping):
        return _with_printable_title(
            {str(key): plain(item) for key, item in value.items() if item is not None}
        )
    if isinstance(value, Atoms):
        return plain(atoms_record(value))
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value

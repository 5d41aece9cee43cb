"""A job as plain data, from a file as any editor saves it or from a dictionary."""

import codecs
import os
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spinkkr.core.errors import InputError

_LARGEST_BYTES = 200_000_000
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(str(path), f"it cannot be read ({reason})", "Name a job file in TOML") from None
    if len(data) > _LARGEST_BYTES:
        cause = f"it is larger than {_LARGEST_BYTES // 10**6} MB"
        raise InputError(str(path), cause, "Build so large a system in Python")
    text = decode(data, str(path))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(str(path), text, str(error)) from None


def decode(data: bytes, place: str) -> str:
    """Text with plain line ends and spaces, whatever the encoding."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    binary = InputError(place, "it is not a text file", "Name a job file in TOML, saved as UTF-8")
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None or 0 in data:
            raise binary from None
        # The code page cannot be told from the bytes, but no number depends on it.
        text = data.decode("cp1252", errors="replace")
        message = f"{place} is not UTF-8, and was read as Windows-1252. If that is wrong, save it as UTF-8."
        warnings.warn(message, UnicodeWarning, stacklevel=2)
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise binary
    return re.sub("\r+\n|\r", "\n", text).replace("\ufeff", "").replace("\N{NO-BREAK SPACE}", " ")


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
    character = line[int(found[3]) - 1 :][:1]
    if not character.isascii():
        remedy = f"Replace the {unicodedata.name(character, 'character').lower()} by its plain ASCII form"
    elif "overwrite" in reason or "twice" in reason or "Duplicate" in found[1]:
        remedy = "Give each key and table once, and head every step with [[step]]"
    elif "\\" in line:
        remedy = "Write paths with / in place of \\"
    return InputError(
        f"{place}, line {found[2]}", f"{line.strip()[:80]!r} is not valid TOML ({reason})", remedy
    )


def plain(value: Any) -> Any:
    """A copy in the types of TOML: arrays and tuples become lists, paths text, and None an absent key."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist()) if value.dtype == object else value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value

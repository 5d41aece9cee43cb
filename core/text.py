"""Text files are read as editors, Windows and Fortran save them, and so are the numbers in them."""

import codecs
import math
import re
import reprlib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.terminal import CONTROLS

LARGEST_TEXT_BYTES = 200_000_000
# Far beyond any use, and small enough that no product of a few overflows.
_LARGEST_NUMBER = 1e15

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ESCAPE_SEQUENCE = re.compile("(?:\x1b\\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b\\][^\x07\x1b]*(?:\x07|\x1b\\\\)")
_PLAIN = re.compile(r"[-+.0-9eE \t]*")
_MANTISSA = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_NUMBER = re.compile(rf"({_MANTISSA})(?:[eEdD]([-+]?[0-9]+))?")
# Fortran leaves out the E before an exponent of three digits.
_BARE_EXPONENT = re.compile(r"[-+]?[0-9]?\.[0-9]+([-+][0-9]{3})")
# A column that fills its width leaves no space before the sign of the next.
_RUN_TOGETHER = re.compile(r"(?<=[0-9.])(?=[-+])")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]+(?:[eEdD][-+]?[0-9]+)?")


def without_controls(text: str) -> str:
    """Return `text` without the escape sequences and control characters that a terminal would obey."""
    return CONTROLS.sub("", _ESCAPE_SEQUENCE.sub("", text))


def read_bytes(
    path: Path,
    remedy: str,
    largest: int = LARGEST_TEXT_BYTES,
    if_too_large: str = "Build so large a system in Python",
) -> bytes:
    """Return the whole file. `remedy` says what should have been named."""
    try:
        with path.open("rb") as file:
            # A pipe tells no size.
            data = None if path.stat().st_size > largest else file.read(path.stat().st_size or largest + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(str(path), f"it cannot be read ({reason})", remedy) from None
    if data is None or len(data) > largest:
        cause = f"it is larger than {largest // 10**6} MB"
        raise InputError(str(path), cause, if_too_large)
    return data


def decode(data: bytes, place: str, remedy: str, *, letters_matter: bool = False) -> str:
    """Return text with plain line ends and spaces and no control characters, whatever the encoding."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    binary = InputError(place, "it is not a text file", f"{remedy}, saved as UTF-8")
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None or 0 in data:
            raise binary from None
        # The code page cannot be told from the bytes, but no number depends on it.
        text = data.decode("cp1252", errors="replace")
        if letters_matter:
            message = "is not UTF-8, and was read as Windows-1252. If that is wrong, save it as UTF-8."
            warnings.warn(f"{place} {message}", UnicodeWarning, stacklevel=2)
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise binary
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\N{NO-BREAK SPACE}", " ")
    # Messages quote files. A mark in place of a control character keeps "1", ESC, "2" from becoming 12.
    return CONTROLS.sub(lambda found: " " if found[0].isspace() else "\N{REPLACEMENT CHARACTER}", text)


class Line(NamedTuple):
    """This is a line of a file, or a part of one, that knows where it stands."""

    path: Path
    number: int
    text: str

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(self.place, cause, remedy)

    def part(self, text: str) -> "Line":
        """Return `text` as a line that stands where this one does."""
        return Line(self.path, self.number, text.strip())

    def leading_numbers(self) -> tuple[list[float], str]:
        """Return the numbers with which the line begins, and the word that follows them."""
        if _PLAIN.fullmatch(self.text):
            try:
                return list(map(float, self.text.split())), ""
            except ValueError:
                pass
        values: list[float] = []
        for word in self.text.split():
            if _DECIMAL_COMMA.fullmatch(word):
                raise self.error(f"{reprlib.repr(word)} has a comma in it", "Write decimals with a point")
            for field in filter(None, word.split(",")):
                if bare := _BARE_EXPONENT.fullmatch(field):
                    field = f"{field[:-4]}e{bare[1]}"
                found = [_NUMBER.fullmatch(piece) for piece in _RUN_TOGETHER.split(field)]
                if not all(found):
                    return values, word
                values += [float(f"{match[1]}e{match[2] or 0}") for match in found if match]
        return values, ""

    def numbers(self, count: int, what: str, *, more: bool = False) -> list[float]:
        """Return `count` numbers. With `more`, anything may follow them."""
        values, word = self.leading_numbers()
        if len(values) < count or (not more and (word or len(values) > count)):
            cause = f"{len(values)} numbers stand where {count} should"
            raise self.error(f"{reprlib.repr(word)} is not a number" if word else cause, f"Give {what}")
        if not all(math.fabs(value) <= _LARGEST_NUMBER for value in values[:count]):
            raise self.error("a number is too large", f"Give {what}")
        return values[:count]

    def integers(self, count: int, what: str, low: int, high: int, *, more: bool = False) -> list[int]:
        """Return `count` whole numbers from `low` to `high`. With `more`, anything may follow them."""
        values = np.array([self.numbers(count, what, more=more)])
        return whole(values, [self], what, low, high)[0].tolist()


def split_lines(text: str, path: Path, comments: str = "") -> list[Line]:
    """Return the lines that are not blank, each cut off at any character of `comments`."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if comments:
        text = re.sub(f"[{re.escape(comments)}].*", "", text)
    return [Line(path, number, row) for number, row in enumerate(map(str.strip, text.split("\n")), 1) if row]


def table(lines: Sequence[Line], count: int, what: str, *, more: bool = False) -> FloatArray:
    """Return `count` numbers from each line."""
    values = np.empty((len(lines), count))
    for row, line in enumerate(lines):
        values[row] = line.numbers(count, what, more=more)
    return values


def refuse_rows(faults: BoolArray, lines: Sequence[Line], cause: str, remedy: str) -> None:
    """Raise at the first of `lines` whose row of `faults` holds one."""
    if faults.any():
        raise lines[np.nonzero(faults)[0][0]].error(cause, remedy)


def whole(values: FloatArray, lines: Sequence[Line], what: str, low: int, high: int) -> IntArray:
    """Return columns of a `table` as integers from `low` to `high`."""
    if (faults := (values != np.rint(values)) | (values < low) | (values > high)).any():
        cause = f"{values[faults][0]:g} cannot be {what}"
        refuse_rows(faults, lines, cause, f"Give a whole number from {low} to {high}")
    return values.astype(np.int64)

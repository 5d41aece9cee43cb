"""This module finds the keywords and tables of Spirit's input.cfg."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.text import Line, table, whole
from spinkkr.spinmodels.formats.readers.keywords import Keywords
from spinkkr.spinmodels.formats.readers.reading import MOST_CELLS, Reading, direction, following

_RENAMED = {
    "dx": "dijx",
    "dy": "dijy",
    "dz": "dijz",
    "d": "dij",
    "dija": "dijx",
    "dijb": "dijy",
    "dijc": "dijz",
}


class SpiritTable(NamedTuple):
    """A table holds columns of numbers by name.

    Each is removed as it is taken, so that unknown ones remain.
    """

    head: Line
    lines: Sequence[Line]
    columns: dict[str, FloatArray]

    def take(self, *names: str) -> FloatArray:
        for name in names:
            if name not in self.columns:
                raise self.head.error(f"the column {name} is missing", f"Give the columns {' '.join(names)}")
        return np.stack([self.columns.pop(name) for name in names], axis=1)

    def sites(self, count: int, *names: str) -> IntArray:
        return whole(self.take(*names), self.lines, "a site", 0, count - 1)

    def optional(self, name: str) -> FloatArray:
        return self.columns.pop(name, np.zeros(len(self.lines)))


class SpiritInput:
    """An input holds the lines and the keywords of a .cfg file, and finds its tables in or beside it."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.lines = reading, self._lines(reading, reading.path)
        self.keys = Keywords(self._entries(), reading, last_wins=False)

    @staticmethod
    def _lines(reading: Reading, path: Path) -> list[Line]:
        # Spirit removes the bars with which tables may be drawn.
        lines = [line.part(line.text.replace("|", " ")) for line in reading.lines(path)]
        return [line for line in lines if line.text]

    def _entries(self) -> Iterator[tuple[str, Line]]:
        for line in self.lines:
            key = line.text.replace("=", " ").split()[:1]
            if key and len(key[0]) > 2 and key[0][0].isalpha() and not _is_header(line):
                yield key[0], line.part(line.text[len(key[0]) :].lstrip("= \t"))

    def file(self, line: Line) -> list[Line]:
        # Names count from where Spirit is started, which is often the folder above.
        above = self.reading.path.absolute().parent.parent
        return self._lines(self.reading, self.reading.named(line.text.strip("\"'"), line.place, also=[above]))

    def block(self, key: str, file_key: str = "") -> tuple[Line, list[Line]] | None:
        """Return the value of `key` and the lines after it, here or in the file that `file_key` names."""
        lines, line, name = self.lines, self.keys.get(key), self.keys.get(file_key) if file_key else None
        if name is not None and line is not None:
            winner = file_key if key == "basis" else key
            message = f"both {key} and {file_key} are given. As in Spirit, {winner} counts"
            self.reading.doubt(name.place, message)
            name = name if winner == file_key else None
        if name is not None:
            lines = self.file(name)
            heads = (row for row in lines if row.text.lower().split()[0] == key)
            if (line := next((row.part(row.text[len(key) :]) for row in heads), None)) is None:
                return name.part(str(max(len(lines) - 1, 0))), lines
        return None if line is None else (line, [row for row in lines if row.number > line.number])

    def table(self, key: str, file_key: str) -> SpiritTable | None:
        """Return the table under `key`, or in the file that `file_key` names, if there is one."""
        if (block := self.block(key, file_key)) is None:
            return None
        line, rest = block
        (count,) = line.integers(1, "a number of rows", 0, MOST_CELLS)
        if not count:
            if rest and _is_header(rest[0]) and rest[1:] and rest[1].leading_numbers()[0]:
                self.reading.doubt(line.place, f"{key} is 0, so the table below was left out")
            return None
        head, *lines = following([line, *rest], 0, count + 1, "a table with its heading")
        if not _is_header(head):
            remedy = "Begin the table with them, such as i j da"
            raise head.error("the names of the columns are missing", remedy)
        if rest[count + 1 :] and rest[count + 1].leading_numbers()[0]:
            message = f"{key} announces only {count} rows. As in Spirit, the rest was left out"
            self.reading.doubt(rest[count + 1].place, f"{message}. Correct the number to read it")
        names = head.text.lower().split()
        if "j" in names and names.count("j") == 2:
            names[len(names) - 1 - names[::-1].index("j")] = "jij"
        names = [_RENAMED.get(name, name) for name in names]
        if names != head.text.lower().split():
            message = (
                "D was read as Cartesian, and old names of columns as the new ones. Spirit 2.2 passes over"
            )
            self.reading.doubt(head.place, f"{message} J, Dx, Dy and Dz, and takes Dija for Dijx")
        if len(set(names)) < len(names) or len(names) > 20:
            raise head.error("a column is named twice, or there are over 20", "Name each once")
        values = table(lines, len(names), f"a number for each of {' '.join(names)}")
        return SpiritTable(head, lines, dict(zip(names, values.T, strict=True)))

    def close(self, rows: SpiritTable) -> None:
        """Refuse the columns of a table that no one has taken."""
        for name in rows.columns:
            self.reading.unsupported(rows.head.place, f"the column {name[:40]} is not known")


def _is_header(line: Line) -> bool:
    return "i" in line.text.lower().split()


def normal(keys: Keywords, name: str) -> FloatArray:
    """Return the unit vector of the field or anisotropy `name`, which is z if that is switched off."""
    line = keys.get(f"{name}_normal")
    if line is None or not keys.numbers(f"{name}_magnitude", 0)[0]:
        return np.array([0.0, 0.0, 1.0])
    return direction(keys.numbers(f"{name}_normal", 0, 0, 1), line)

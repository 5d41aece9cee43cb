"""The syntax of a CIF, which gemmi parses: its blocks, and the text and numbers under each tag."""

import re
import reprlib
from pathlib import Path

import numpy as np
from gemmi import cif

from spinkkr.abinitio.structure_files.structure import chosen_block
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError

# A number may carry its uncertainty, as in 2.8665(2).
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:\([0-9.]*\))?(?:[eEdD]([-+]?[0-9]+))?(?:\([0-9]*\))?"
)
_FRACTION = re.compile(r"([-+]?[0-9]{1,6})/([1-9][0-9]{0,5})")
_LARGEST_NUMBER = 1e6
# The lists of CIF 2, as in [0 0 1/2], which gemmi does not know. Quoted text and comments are passed over.
_LIST = re.compile(r"""(?<!\S)(?:'.{0,999}?'(?!\S)|".{0,999}?"(?!\S)|#.*|(\[[^]'\n]{0,999}\])(?!\S))""")
_TYPOGRAPHY = str.maketrans("−–‘’“”", "--''\"\"")
# The head of a block, and every tag that bears on the crystal or its moments.
_NEEDED = re.compile(
    r"^\s*data_|(?<!\S)_(cell|symmetry|space_group|chemical_formula.sum|\S*(atom_site|symop|propagation"
    r"|child_transform|from_parent))",
    re.IGNORECASE,
)
_SYNTAX = "Begin with data_NAME, give each tag one value, quote text with spaces, and fill each row of a loop"


class Block:
    """This is one data block.

    Tags are asked for in lower case and with _ for the dot of the newer spelling.
    """

    def __init__(self, block: cif.Block, path: Path) -> None:
        self.name, self.path = block.name.strip(), path
        self._values: dict[str, list[str | None]] = {}
        self._origins: dict[str, tuple[str, int]] = {}
        self._contradicted: set[str] = set()
        for item in block:
            if isinstance(item.pair, tuple | list):
                self._add(item.pair[0], [item.pair[1]], item.line_number)
            elif item.loop is not None:
                values, tags = item.loop.values, item.loop.tags
                for index, tag in enumerate(tags):
                    self._add(tag, values[index :: len(tags)], item.line_number)

    def _add(self, spelling: str, raw: list[str], line: int) -> None:
        tag, values = spelling.lower().replace(".", "_"), [cif.as_string(each).strip() for each in raw]
        known = [None if value in ("", "?", ".") else value for value in values]
        if any(known):
            if self._values.setdefault(tag, known) != known:
                self._contradicted.add(tag)
            self._origins[tag] = spelling, line

    @property
    def tags(self) -> list[str]:
        """These are the tags that have a value other than ? and the dot."""
        return list(self._values)

    def find(self, *spellings: str) -> str | None:
        """Return the first of these tags that has a value."""
        return next((tag for tag in spellings if tag in self._values), None)

    def error(self, tag: str | None, cause: str, remedy: str) -> InputError:
        """Return a refusal that names the line of `tag`, or of its loop."""
        return InputError(self.place(tag), cause, remedy)

    def place(self, tag: str | None) -> str:
        return f"{self.path}, line {self._origins[tag][1]}" if tag in self._origins else str(self.path)

    def spelling(self, tag: str) -> str:
        """Return the tag as the file writes it."""
        return self._origins[tag][0] if tag in self._origins else tag

    def column(self, tag: str | None, length: int | None = None) -> list[str | None]:
        """Return the values of a tag, with None for each that is unknown.

        There must be `length`, if it is given.
        """
        if tag is None or tag not in self._values:
            return [None] * (length or 0)
        if tag in self._contradicted:
            raise self.error(
                tag, f"{self.spelling(tag)} is given twice, differently", "Remove one of the two"
            )
        if length not in (None, len(values := self._values[tag])):
            cause = f"{self.spelling(tag)} has {len(values)} values where {length} are expected"
            raise self.error(tag, cause, "Give one for each row of its loop, or one alone outside a loop")
        return values

    def text(self, tag: str | None) -> str | None:
        return self.column(tag, 1)[0]

    def numbers(self, tag: str, length: int, default: float | None = None) -> FloatArray:
        """Return a column of numbers, in which `default` stands for any that is unknown."""
        values = []
        for text in self.column(tag, length):
            if (value := default if text is None else number_in(text)) is None:
                fault = "is missing" if text is None else f"is {reprlib.repr(text)}"
                raise self.error(tag, f"{self.spelling(tag)} {fault}", "Give a number, such as 0.25")
            values.append(value)
        return np.array(values)


def number_in(text: str) -> float | None:
    """Return the value of a decimal number or a fraction; None for anything else."""
    if fraction := _FRACTION.fullmatch(text):
        return int(fraction[1]) / int(fraction[2])
    found = _NUMBER.fullmatch(text)
    value = float(f"{found[1]}e{found[2] or 0}") if found else np.inf
    return value if abs(value) <= _LARGEST_NUMBER else None


def structure_block(text: str, path: Path, choice: str | int | None) -> Block:
    """Return the block with a structure. Those without one, such as a journal's data_global, do not count."""
    # CIF 1 is ASCII, but authors' names often are not.
    text = text.translate(_TYPOGRAPHY).encode("ascii", "backslashreplace").decode()
    text = _LIST.sub(lambda found: f"'{found[1]}'" if found[1] else found[0], text)
    blocks = [Block(each, path) for each in _parsed(text, path)]
    blocks = [each for each in blocks if each.find("_atom_site_fract_x", "_atom_site_cartn_x")]
    if not blocks:
        raise InputError(str(path), "no atoms are listed", "Give a loop with _atom_site_fract_x, _y and _z")
    return blocks[
        chosen_block([each.name for each in blocks], list(map(_content, blocks)), choice, str(path))
    ]


def _parsed(text: str, path: Path) -> cif.Document:
    """Databases hold many files with a slip in an author's name, so what is not needed may be faulty."""
    try:
        return cif.read_string(text + "\n", check_level=0)
    except (ValueError, RuntimeError):
        text = "".join(item if _NEEDED.search(item) else "\n" * item.count("\n") for item in _items(text))
    try:
        return cif.read_string(text, check_level=0)
    except (ValueError, RuntimeError) as error:
        raise _syntax_error(text, path, str(error)) from None


def _items(text: str) -> list[str]:
    """Return the text, cut before each block, each loop, and each tag that heads no column."""
    items: list[list[str]] = [[]]
    in_text = in_header = False
    for line in text.split("\n"):
        in_text ^= line.startswith(";")
        start = "" if in_text else line.strip().lower()
        if start.startswith(("data_", "loop_")) or (start.startswith("_") and not in_header):
            items.append([])
        if start and not start.startswith("#"):
            in_header = start.startswith("loop_") or (in_header and start.startswith("_"))
        items[-1].append(f"{line}\n")
    return ["".join(lines) for lines in items]


def _content(block: Block) -> str:
    names = block.column(block.find("_chemical_formula_sum", "_atom_site_type_symbol", "_atom_site_label"))
    edge = "".join(filter(None, block.column("_cell_length_a")))
    return " ".join(f"{' '.join(dict.fromkeys(filter(None, names)))[:30]}, a = {edge[:12]} Å".split())


def _syntax_error(text: str, path: Path, message: str) -> InputError:
    found = re.match(r"\w+:([0-9]+)\S* *(.*)", message)
    if found is None:
        return InputError(str(path), f"the text is not valid CIF ({message})", _SYNTAX)
    line = "".join(text.split("\n")[int(found[1]) - 1 :][:1]).strip()
    return InputError(f"{path}, line {found[1]}", f"{line[:60]!r} is not valid CIF ({found[2]})", _SYNTAX)

"""The sites that a CIF lists, with their elements, and the formula that it states."""

import re
import reprlib
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from spinkkr.abinitio.structure_files.cif.block import Block
from spinkkr.abinitio.structure_files.structure import (
    FULL_OCCUPANCY,
    MOST_ATOMS,
    alloy_error,
    symbol_in_file,
)
from spinkkr.core.arrays import FloatArray

FORMULA = "_chemical_formula_sum"
_LABEL, _TYPE, _OCCUPANCY = "_atom_site_label", "_atom_site_type_symbol", "_atom_site_occupancy"
_MULTIPLICITY = "_atom_site_symmetry_multiplicity", "_atom_site_site_symmetry_multiplicity"
_WYCKOFF = "_atom_site_wyckoff_symbol", "_atom_site_wyckoff_label"
_ION = re.compile(r"([A-Za-z]+)(?:[0-9.]*[-+]?|[-+][0-9.]+)")
_AMOUNT = r"[0-9]{1,6}(?:\.[0-9]*)?|\.[0-9]+"


@dataclass(frozen=True)
class AtomRow:
    """This is a row of the table of atoms."""

    label: str
    symbol: str
    fractions: FloatArray
    multiplicity: int | None  # as the file states it


def stated_formula(block: Block) -> dict[str, float]:
    """Return the amount of each element. It is empty where the formula is missing, or is not a plain list."""
    amounts: dict[str, float] = defaultdict(float)
    for word in (block.text(FORMULA) or "").split():
        # A word is one element in any letter case, or else several, as in Fe3Pt.
        single = re.fullmatch(rf"([A-Z]+|[a-z]+)({_AMOUNT})?", word)
        parts = [single.groups("")] if single else re.findall(rf"([A-Z][a-z]?)({_AMOUNT})?", word)
        if "".join(name + amount for name, amount in parts) != word or word in ("CO", "NO"):
            return {}
        for name, amount in parts:
            if (symbol := symbol_in_file(name)) is None:
                return {}
            amounts[symbol] += float(amount or 1)
    return {symbol: amount for symbol, amount in amounts.items() if amount}


def listed_sites(block: Block, cell_A: FloatArray) -> list[AtomRow]:
    """Return the sites that hold an atom. One that is shared or partly empty is refused."""
    kind = "fract" if block.find("_atom_site_fract_x") else "cartn"
    count = len(block.column(first := f"_atom_site_{kind}_x"))
    if count > 10 * MOST_ATOMS:
        raise block.error(first, f"{count} sites are listed", f"Give a cell of up to {MOST_ATOMS} atoms")
    coordinates = np.column_stack([block.numbers(f"_atom_site_{kind}_{axis}", count) for axis in "xyz"])
    fractions = coordinates if kind == "fract" else coordinates @ np.linalg.inv(cell_A)
    labels, types = block.column(_LABEL, count), block.column(_TYPE, count)
    occupancies, elements, sites = block.numbers(_OCCUPANCY, count, 1.0), set(stated_formula(block)), []
    for row, multiplicity in enumerate(_multiplicities(block, count)):
        label = labels[row] or types[row] or "?"
        if not occupancies[row]:
            continue
        name = types[row]
        symbol = _of_label(block, label, elements) if name is None else _of_type(block, name, label)
        if abs(occupancies[row] - 1) > 1 - FULL_OCCUPANCY:
            finding = f"site {reprlib.repr(label)} is occupied by {occupancies[row]:g} {symbol}"
            raise alloy_error(block.place(_OCCUPANCY), finding)
        sites.append(AtomRow(label, symbol, fractions[row], multiplicity))
    return sites


def _multiplicities(block: Block, count: int) -> list[int | None]:
    """Read the multiplicities from their own column, or else from Wyckoff symbols such as 8a."""
    texts = block.column(block.find(*_MULTIPLICITY, *_WYCKOFF), count)
    found = [re.fullmatch(r"([0-9]{1,5})(?:\.0*| ?[a-z])?", text or "") for text in texts]
    return [(int(each[1]) or None) if each else None for each in found]


def _refuse_mixture(block: Block, tag: str, name: str) -> None:
    """Refuse names such as "0.8Ni + 0.2Fe", "Fe/Ni" and "FeNi"."""
    words = re.findall("[A-Z][a-z]?", name)
    symbols = set(filter(None, map(symbol_in_file, words)))
    is_joined = re.search("[+/,]", name) is not None
    if len({symbol for symbol in symbols if is_joined or len(symbol) > 1}) > 1:
        raise alloy_error(block.place(tag), f"a site is shared ({reprlib.repr(name)})")


def _of_type(block: Block, name: str, label: str) -> str:
    if (found := _ION.fullmatch(name)) and (symbol := symbol_in_file(found[1])):
        return symbol
    _refuse_mixture(block, _TYPE, name)
    if name == label:
        return _of_label(block, label, set(stated_formula(block)))
    cause = f"the type {reprlib.repr(name)} of site {reprlib.repr(label)} is not an element"
    raise block.error(_TYPE, cause, "Give its symbol, as in Fe or Fe3+")


def _of_label(block: Block, label: str, elements: set[str]) -> str:
    """A label is a symbol and a mark, as in Fe1, FE1 or FeA. `elements` are those of the formula."""
    _refuse_mixture(block, _LABEL, label)
    letters = re.split("[^A-Za-z]", label)[0]
    whole = symbol_in_file(letters)
    starts = {symbol_in_file(letters[:length]) for length in (1, 2)} & elements
    if re.fullmatch("[A-Z][a-z][A-Z]*", letters) and (symbol := symbol_in_file(letters[:2])):
        return symbol
    if whole and not starts - {whole}:
        return whole
    if len(starts) == 1:
        return str(starts.pop())
    cause = f"the label {reprlib.repr(label)} does not tell the element"
    raise block.error(_LABEL, cause, f"Add a column {_TYPE}, or begin the label with the symbol, as in Fe1")

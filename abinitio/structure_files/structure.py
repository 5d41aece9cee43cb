"""What every reader returns, and the checks that they share."""

import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spinkkr.abinitio.atom.elements import EMPTY_SPHERE, standard_symbol
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError

MOST_ATOMS = 200
FULL_OCCUPANCY = 0.999
GIVE_SPINS = "set bulk.spins, which takes the place of the structure's own moments"
_LONGEST_A = 1e4
_MOMENT_ARRAY = re.compile(r"(^|_)(magmoms?|magnetic_moments?)($|_)|^(spin|moment)s?$", re.IGNORECASE)
_INITIAL_MOMENTS = "initial_magmoms"
_NOISE_MUB = 0.05  # a computed moment below this has no sign that means anything
_SAME_COSINE = 0.2
_MOST_LISTED = 12


@dataclass(frozen=True)
class Structure:
    """This is an ordered crystal in the cell, and with the order of atoms, that its source gives."""

    cell_A: FloatArray  # a lattice vector in each row
    positions_A: FloatArray
    symbols: list[str]
    moments_muB: FloatArray  # a signed number or a vector for each atom; all zero where none are given


def check_cell(cell_A: FloatArray, place: str) -> None:
    """Refuse three vectors that span no cell of a crystal."""
    if not np.abs(cell_A).max() < _LONGEST_A or not abs(np.linalg.det(cell_A)) > 1e-6:
        raise InputError(place, "it holds no crystal", "Give atoms and three lattice vectors in Å")


def check_count(count: int, place: str) -> None:
    """Refuse a cell without atoms, or with more than can be solved."""
    if count < 1:
        raise InputError(place, "it holds no crystal", "Give atoms and three lattice vectors in Å")
    if count > MOST_ATOMS:
        raise InputError(place, f"the cell has {count} atoms", f"Give a cell of up to {MOST_ATOMS}")


def alloy_error(place: str, finding: str) -> InputError:
    """Return the refusal of a site that is shared or partly empty."""
    return InputError(
        place,
        f"{finding}, and random alloys and vacancies cannot be solved",
        "Give an ordered cell of that composition, with one whole atom on each site",
    )


def symbol_in_file(word: str) -> str | None:
    """Return the element that a whole word names. Files write X for an empty sphere and D for deuterium."""
    return {"X": EMPTY_SPHERE, "D": "H"}.get(word.upper()) or standard_symbol(word)


def chosen_block(names: Sequence[str], contents: Sequence[str], block: str | int | None, place: str) -> int:
    """Return which of a file's structures `block` means: it is one of `names`, or else counts them from 0."""
    if block is None and len(names) == 1:
        return 0
    wanted = str(block).strip().lower()
    named = [index for index, name in enumerate(names) if wanted in (name.lower(), f"data_{name.lower()}")]
    if block is not None and len(named) == 1:
        return named[0]
    if isinstance(block, int) and not named and -len(names) <= block < len(names):
        return block % len(names)
    rows = [f"{reprlib.repr(name)} ({content})" for name, content in zip(names, contents, strict=True)]
    listed = ", ".join(rows if len(rows) <= _MOST_LISTED else [*rows[:_MOST_LISTED], "…"])
    cause = f"there are {len(names)} structures" if block is None else f"{block!r} is not one structure"
    raise InputError(place, cause, f"Set bulk.block to its number from 0, or to its name: {listed}")


def moment_arrays(atoms: Any) -> dict[str, Any]:
    """Return every list of moments in an ASE `Atoms`, by name: those to start from, and those that were
    computed.
    """
    sources = atoms.info | getattr(atoms.calc, "results", {}) | atoms.arrays
    return {
        name: values
        for name, values in sources.items()
        if _MOMENT_ARRAY.search(str(name)) and np.array(values, object).shape[:1] == (len(atoms),)
    }


def site_shares(atoms: Any) -> list[dict[str, float]]:
    """Return the share of each element, for the sites of an ASE `Atoms` that state it."""
    stated = atoms.info.get("occupancy")
    shares = [dict(each) for each in stated.values()] if isinstance(stated, dict) else []
    for name in ("occupancy", "occupancies"):
        if name in atoms.arrays:
            shares += [{s: float(share)} for s, share in zip(atoms.symbols, atoms.arrays[name], strict=True)]
    return shares


def from_atoms(atoms: Any, place: str, *, with_moments: bool) -> Structure:
    """Return the structure of an ASE `Atoms`."""
    check_count(len(atoms), place)
    check_cell(atoms.cell[:], place)
    if not np.abs(atoms.positions).max() < _LONGEST_A:
        raise InputError(place, "a position is not finite, or far outside the cell", "Give positions in Å")
    for shares in site_shares(atoms):
        if len(shares) > 1 or min(shares.values(), default=1) < FULL_OCCUPANCY:
            raise alloy_error(place, f"a site is partly occupied ({shares})")
    symbols = [EMPTY_SPHERE if symbol == "X" else symbol for symbol in atoms.get_chemical_symbols()]
    moments = _agreed_moments(atoms, place) if with_moments else np.zeros(len(atoms))
    return Structure(np.array(atoms.cell), np.array(atoms.positions), symbols, moments)


def _agreed_moments(atoms: Any, place: str) -> FloatArray:
    """Return the initial moments, or else the computed ones.

    Where there are both, they must show one order.
    """
    found: dict[str, FloatArray] = {}
    for name, values in sorted(moment_arrays(atoms).items(), key=lambda item: item[0] != _INITIAL_MOMENTS):
        moments = np.asarray(values)
        is_numeric = moments.dtype.kind in "iuf" and np.isfinite(moments).all()
        if not is_numeric or moments.shape[1:] not in ((), (3,)):
            cause = f"{name!r} is not a finite number or a vector for each atom"
            raise InputError(place, cause, f"Correct it, or {GIVE_SPINS}")
        moments = moments.astype(float)
        if name != _INITIAL_MOMENTS:
            moments[np.linalg.norm(moments.reshape(len(atoms), -1), axis=1) < _NOISE_MUB] = 0
        if moments.any():
            found[name] = moments
    if not found:
        return np.zeros(len(atoms))
    first, *others = found
    for other in others:
        if not _same_order(found[first], found[other]):
            cause = f"{first!r} and {other!r} give different magnetic orders"
            raise InputError(place, cause, f"Remove one of them, or {GIVE_SPINS}")
    return found[first]


def _same_order(first: FloatArray, second: FloatArray) -> bool:
    """Tell whether the angles between the moments agree, among the atoms that have one in both."""
    both = [moments.reshape(len(moments), -1) for moments in (first, second)]
    shared = both[0].any(axis=1) & both[1].any(axis=1)
    units = [each[shared] / np.linalg.norm(each[shared], axis=1, keepdims=True) for each in both]
    return bool((np.abs(units[0] @ units[0].T - units[1] @ units[1].T) < _SAME_COSINE).all())

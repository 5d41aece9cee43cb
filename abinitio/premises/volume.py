"""Whether the atoms of a crystal are as far apart as atoms of their elements usually are.

Distances are judged and not the volume of the cell, since an open structure has bonds of ordinary length.
"""

from collections.abc import Iterator

import numpy as np
from ase.data import chemical_symbols, covalent_radii, reference_states

from spinkkr.abinitio.geometry.crystal import Bulk, Crystal
from spinkkr.core.units import BOHR_A

# Limits of a distance over the sum of two radii. They leave room for strain and for scans of the lattice
# constant. Covalent radii are shorter than those in ionic or close-packed solids, so they get a wider limit.
_SQUEEZED, _STRETCHED_METAL, _STRETCHED = 0.84, 1.2, 1.3
_ORDINARY = (0.85, 1.2)  # where a corrected unit has to bring that ratio
_NEIGHBOUR_PER_EDGE = {"fcc": 0.5**0.5, "bcc": 0.75**0.5, "hcp": 1.0}
_OTHER_RADII_A = {"He": 1.5, "Mn": 1.3}  # ASE gives no simple lattice for these
_CHAINS = ("Se", "Te")  # ASE calls them hcp, but their lattice constant is no bond


def _close_packed_radius_A(number: int) -> float | None:
    """Return half the distance between neighbours in the element's own crystal, if that is densely packed."""
    symbol, solid = chemical_symbols[number], reference_states[number] or {}
    if solid.get("symmetry") in _NEIGHBOUR_PER_EDGE and symbol not in _CHAINS:
        return solid["a"] * _NEIGHBOUR_PER_EDGE[solid["symmetry"]] / 2
    return _OTHER_RADII_A.get(symbol)


def usual_radius_A(number: int) -> float:
    """Return the radius with which an atom touches its neighbours in an ordinary solid."""
    return _close_packed_radius_A(number) or float(covalent_radii[number])


def volume_doubts(bulk: Bulk, crystal: Crystal) -> Iterator[str]:
    """A crystal is doubted if none of its atoms touches another, or if every one is squeezed."""
    atoms = np.flatnonzero(crystal.numbers)
    numbers = crystal.numbers[atoms]
    radii_A = np.array([usual_radius_A(number) for number in numbers])
    distances_A = BOHR_A * crystal.lattice.nearest_distances[np.ix_(atoms, atoms)]
    ratios = distances_A / (radii_A[:, None] + radii_A)
    tightest = ratios.min(axis=1)
    if tightest.min() > (_STRETCHED_METAL if all(map(_close_packed_radius_A, numbers)) else _STRETCHED):
        first, problem = tightest.argmin(), "too dilute"
    elif tightest.max() < _SQUEEZED:
        first, problem = tightest.argmax(), "too dense"
    else:
        return
    second, ratio = ratios[first].argmin(), float(tightest[first])
    bond = "–".join(chemical_symbols[numbers[atom]] for atom in (first, second))
    yield (
        f"The crystal is {problem} for an ordinary solid, with about {ratio**3:.2g} times the usual volume: "
        f"{bond} neighbours are {distances_A[first, second]:.2f} Å apart, and usually "
        f"{radii_A[first] + radii_A[second]:.2f} Å. {_remedy(bulk, ratio)}"
    )


def _remedy(bulk: Bulk, ratio: float) -> str:
    given = {key: value for key in ("a_A", "c_A") if (value := getattr(bulk, key)) is not None}
    if _ORDINARY[0] < ratio * BOHR_A < _ORDINARY[1]:
        converted = " and ".join(f"{key} = {value * BOHR_A:.4f}" for key, value in given.items())
        change = f"give {converted}" if given else f"multiply those of the structure by {BOHR_A:.6f}"
        return f"The lengths seem to be in bohr, but are read as Å: {change}."
    if _ORDINARY[0] < ratio / BOHR_A < _ORDINARY[1]:
        return f"If lengths in Å were taken for bohr and converted, divide them by {BOHR_A:.6f}."
    if given:
        return "Unless that is meant, check lattice and a_A, which is the edge of the cube or hexagon in Å."
    return "Unless that is meant, check the structure's scale, and that it lists each atom of the cell once."

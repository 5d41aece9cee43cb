"""Compounds that the LSDA cannot describe: those in which a partly filled 3d shell lies among anions.

The repulsion within such a shell exceeds the width of its band, as in a Mott insulator. An atom with as many
neighbours of transition metals as anions keeps a wide band, and is left alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ase.data import atomic_numbers, covalent_radii

from spinkkr.abinitio.atom.elements import SYMBOLS, configuration, is_3d_magnet, is_transition_metal
from spinkkr.abinitio.geometry.cluster import ClusterSites
from spinkkr.abinitio.geometry.crystal import Crystal
from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.premises.volume import usual_radius_A
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.units import BOHR_A

_ANIONS = [atomic_numbers[symbol] for symbol in ("O", "F", "Cl", "Br", "I")]
# With these the half-filled shell of Mn is localised too, but most compounds of its neighbours are metals.
_CHALCOGENS = [atomic_numbers[symbol] for symbol in ("S", "Se", "Te")]
_MANGANESE, _TITANIUM_TO_COPPER = 25, range(22, 30)
_LONE_PAIRS = [atomic_numbers[symbol] for symbol in ("Tl", "Pb", "Bi")]  # whose cations keep two s electrons
_LEAST_ANIONS = 4  # a layer of oxide has four; an atom at the face of a metal with an oxide has one or two
_ANION_BOND, _METAL_BOND = 1.3, 1.1  # the longest, over the sum of two radii
_REACH = 4.0 / BOHR_A


class Ion(NamedTuple):
    """This holds the atomic numbers of a 3d atom and of the commonest anion around it."""

    metal: int
    anion: int


def correlation_doubts(ions: set[Ion]) -> Iterator[str]:
    if ions:
        named = ", ".join(f"{SYMBOLS[metal]} among {SYMBOLS[anion]}" for metal, anion in sorted(ions))
        yield (
            f"The LSDA fails for a partly filled 3d shell among anions, as here for {named}. It often gives "
            "a metal in place of an insulator, too small moments, and exchange that is off severalfold. No "
            "radius or k-mesh cures that, and there is no remedy yet, since spinkkr has no Hubbard U. A spin "
            "model from a code that has one can be read with model.file."
        )


def ions_of_crystal(crystal: Crystal) -> set[Ion]:
    """None is found where the anions leave every 3d shell empty or full, as in SrTiO3 or CuCl."""
    numbers, lattice = crystal.numbers, crystal.lattice
    sites = np.flatnonzero(np.isin(numbers, _TITANIUM_TO_COPPER))
    octets = np.isin(numbers, _ANIONS + _CHALCOGENS).sum()
    d_electrons = sum(_valence(number) for number in numbers[numbers > 0]) - 8 * octets
    if not any(map(is_3d_magnet, numbers)) and not 0 < d_electrons < 10 * len(sites):
        return set()
    ions = set()
    for site in sites:
        neighbours, vectors = lattice.neighbours(lattice.positions[site], _REACH)
        ions |= _ion(numbers[site], numbers[neighbours], vectors)
    return ions


def ions_of_layers(stack: Stack) -> set[Ion]:
    """Layers have no formal charges, so only the elements from Cr to Ni count."""
    slab = stack.with_leads(1, 1)
    lattice, ions = stack.lattice(slab), set()
    for number, position in zip(stack.numbers, stack.middle.positions, strict=True):
        if is_3d_magnet(number):
            neighbours, vectors = lattice.neighbours(position, _REACH)
            ions |= _ion(number, slab.numbers[neighbours], vectors)
    return ions


def ions_of_cluster(sites: ClusterSites, host_numbers: IntArray) -> set[Ion]:
    """Only the cluster's own atoms from Cr to Ni count. Their first neighbours are always among its sites."""
    numbers = np.append(sites.numbers, host_numbers[sites.host_sites[len(sites.numbers) :]])
    ions = set()
    for number, position in zip(sites.numbers, sites.positions, strict=False):
        if is_3d_magnet(number):
            ions |= _ion(number, numbers, sites.positions - position)
    return ions


def _ion(number: int, around: IntArray, vectors: FloatArray) -> set[Ion]:
    """Return the atom as an `Ion`, or nothing. `vectors` lead to the spheres `around` it, in bohr."""
    distances_A = BOHR_A * np.linalg.norm(vectors, axis=1)
    is_neighbour = (around > 0) & (distances_A > 1e-6) & (distances_A < BOHR_A * _REACH)
    around, distances_A = around[is_neighbour], distances_A[is_neighbour]
    is_anion = np.isin(around, _ANIONS + _CHALCOGENS if number == _MANGANESE else _ANIONS)
    anions = around[
        is_anion & (distances_A < _ANION_BOND * (covalent_radii[number] + covalent_radii[around]))
    ]
    if len(anions) < _LEAST_ANIONS:
        return set()
    metals = sum(
        apart < _METAL_BOND * (usual_radius_A(number) + usual_radius_A(other))
        for other, apart in zip(around, distances_A, strict=True)
        if is_transition_metal(other) and _valence(other) > 3  # Sc, Y, La and Lu keep no d electron
    )
    return {Ion(int(number), int(np.bincount(anions).argmax()))} if len(anions) > metals else set()


def _valence(number: int) -> int:
    """Return the electrons of an atom that go to the anions or into a 3d shell."""
    shells = configuration(number)
    period = max(n for n, _ in shells)
    outer = shells[period, 0] + shells.get((period, 1), 0)
    if is_transition_metal(number) or number in _TITANIUM_TO_COPPER:
        return outer + shells[period - 1, 2]
    return outer - 2 if number in _LONE_PAIRS else outer

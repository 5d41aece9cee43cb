"""The description of a bulk crystal, and its geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from spinkkr.abinitio.arguments import require_kind
from spinkkr.abinitio.atom.elements import EMPTY_SPHERE, atomic_number, standard_symbol
from spinkkr.abinitio.structure.lattice import Lattice
from spinkkr.abinitio.structure.packing import Packing, filling, pack
from spinkkr.abinitio.structure.screened import Reference
from spinkkr.abinitio.structure.symmetry import space_group
from spinkkr.abinitio.structure_files.reader import read_structure
from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_vector
from spinkkr.core.units import BOHR_A

_PRIMITIVE_CELLS = {
    "fcc": 0.5 * (1 - np.eye(3)),
    "bcc": 0.5 - np.eye(3),
    "sc": np.eye(3),
    "hcp": np.array([[1, 0, 0], [-0.5, np.sqrt(0.75), 0], [0, 0, 1]]),
}
_LARGEST_OVERLAP = 0.3
_SPHERE_RADII_A = (0.8, 3.5)


@dataclass(frozen=True, kw_only=True)
class Bulk:
    """This describes a crystal by `element`, `lattice` (fcc, bcc, hcp, sc), `a_A` and for hcp `c_A`, or by a
    `structure`.

    `structure` is an ASE `Atoms`, or the path of a CIF, a magCIF, a POSCAR or another file that ASE reads;
    the symbol X is an empty sphere. Where a file holds several structures, `block` is the name of one, or its
    number from 0. Letter case does not matter in `element` and `lattice`.

    Moments lie along `spin`. `spins`, or else the moments in a structure, give each atom's sign or, as
    vectors, its direction; a zero leaves the atom to be polarised by the others. Whether there are moments at
    all is found by the calculation. `radii_A` gives each atom's sphere, and is scaled to fill the cell.
    """

    element: str | None = None
    lattice: str | None = None
    a_A: float | None = None
    c_A: float | None = None
    structure: Any = None
    block: str | int | None = None
    spin: ArrayLike = (0.0, 0.0, 1.0)
    spins: ArrayLike | None = None
    radii_A: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "element", standard_symbol(self.element) or self.element)
        if isinstance(self.lattice, str) and self.lattice.strip().lower() in _PRIMITIVE_CELLS:
            object.__setattr__(self, "lattice", self.lattice.strip().lower())


@dataclass(frozen=True)
class Crystal:
    """This is a checked `Bulk`, in bohr. The spheres together have the volume of the cell."""

    lattice: Lattice
    numbers: IntArray
    radii: FloatArray
    directions: FloatArray
    induced: BoolArray  # no moment was given, so any that it gets follows its neighbours
    anchored: bool  # the directions were given as vectors in the crystal's frame

    @property
    def mean_radius(self) -> float:
        return float(np.cbrt(np.mean(self.radii**3)))

    @property
    def reference(self) -> Reference:
        return Reference.for_spheres(self.lattice, self.radii)


def crystal_of(bulk: Bulk) -> Crystal:
    remedy = 'Give Bulk(element="Fe", lattice="bcc", a_A=2.87), or Bulk(structure=...) with a file or Atoms'
    require_kind(bulk, Bulk, "bulk", remedy)
    spin = unit_vector(bulk.spin, "bulk.spin")
    lattice, numbers, moments = _named_crystal(bulk) if bulk.structure is None else _read_crystal(bulk)
    place = "bulk.a_A" if bulk.structure is None else "bulk.structure"
    radius = BOHR_A * np.cbrt(3 * lattice.measure / (4 * np.pi * len(numbers)))
    if not _SPHERE_RADII_A[0] <= radius <= _SPHERE_RADII_A[1]:
        cause = f"it gives atomic spheres of radius {radius:.3g} Å, unlike any solid"
        remedy = "Give lengths in Å, not in nm or bohr, and for a cubic lattice the edge of the cube"
        raise InputError(place, cause, remedy)
    if lattice.nearest_distances.min() < 0.2:
        raise InputError(place, "two atoms share a site", "Remove one of them; disorder is not supported")

    order = np.argsort(numbers == 0, kind="stable")
    if bulk.spins is not None:
        moments = _for_each_atom(bulk.spins, "spins", [(len(order),), (len(order), 3)])
    lattice, numbers, moments = (
        Lattice(lattice.vectors, lattice.positions[order]),
        numbers[order],
        moments[order],
    )
    if bulk.radii_A is None:
        packing = pack(lattice, numbers)
    else:
        place, sizes = "bulk.radii_A", _for_each_atom(bulk.radii_A, "radii_A", [(len(order),)])
        if not sizes.min() > 0.25 * sizes.max():
            raise InputError(
                place, "the radii are too unequal", "Keep them positive and within a factor of 4"
            )
        packing = Packing(lattice, numbers, filling(lattice, sizes[order]))
    if packing.overlap > _LARGEST_OVERLAP:
        raise InputError(
            "bulk.c_A" if bulk.c_A and bulk.radii_A is None else place,
            f"atomic spheres would overlap by {packing.overlap:.0%}, too much to be trusted",
            "Check the cell, or fill its voids with empty spheres of your own (symbol X)",
        )

    vectors = np.zeros((len(packing.numbers), 3))
    vectors[: len(order)] = np.outer(moments, spin) if moments.ndim == 1 else moments
    given: BoolArray = np.asarray(vectors.any(axis=1))
    directions = np.array([unit_vector(each, place) if each.any() else spin for each in vectors])
    if moments.ndim == 2 and given.any():
        directions[~given] = directions[given.argmax()]
    induced = ~given if given.any() else packing.numbers == 0
    return Crystal(packing.lattice, packing.numbers, packing.radii, directions, induced, moments.ndim == 2)


def length_of(value: Any, place: str) -> float:
    """Return a user's length in Å, in bohr."""
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        cause = "it is missing" if value is None else f"{value!r} is not a length"
        raise InputError(place, cause, "Give a positive number in Å")
    return float(value) / BOHR_A


def _for_each_atom(values: Any, key: str, shapes: list[tuple[int, ...]]) -> FloatArray:
    try:
        array = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape not in shapes or not np.isfinite(array).all():
        remedy = "Give a number or a vector for each" if len(shapes) > 1 else "Give a number for each"
        raise InputError(f"bulk.{key}", f"it does not fit the cell's {shapes[0][0]} atoms", remedy)
    return array


def _named_crystal(bulk: Bulk) -> tuple[Lattice, IntArray, FloatArray]:
    if bulk.element is None or bulk.element == EMPTY_SPHERE:
        raise InputError(
            "bulk.element", "no element is named", "Give element, lattice and a_A, or a structure"
        )
    if bulk.block is not None:
        raise InputError("bulk.block", "there is no structure file to choose from", "Remove block")
    number = atomic_number(bulk.element, "bulk.element")
    if not isinstance(bulk.lattice, str) or bulk.lattice not in _PRIMITIVE_CELLS:
        raise InputError("bulk.lattice", f"{bulk.lattice!r} is not known", "Choose from fcc, bcc, hcp, sc")
    vectors, fractions = _PRIMITIVE_CELLS[bulk.lattice] * length_of(bulk.a_A, "bulk.a_A"), np.zeros((1, 3))
    if bulk.lattice == "hcp":
        vectors[2] = (
            0,
            0,
            vectors[0, 0] * np.sqrt(8 / 3) if bulk.c_A is None else length_of(bulk.c_A, "bulk.c_A"),
        )
        fractions = np.array([[0, 0, 0], [1 / 3, 2 / 3, 1 / 2]])
    elif bulk.c_A is not None:
        raise InputError("bulk.c_A", f"{bulk.lattice} is cubic", "Remove c_A, or give a structure file")
    count = len(fractions)
    return Lattice(vectors, fractions @ vectors), np.full(count, number), np.zeros(count)


def _read_crystal(bulk: Bulk) -> tuple[Lattice, IntArray, FloatArray]:
    place = "bulk.structure"
    for key in ("element", "lattice", "a_A", "c_A"):
        if getattr(bulk, key) is not None:
            raise InputError(f"bulk.{key}", "the structure already says this", f"Remove {key} or structure")
    try:
        structure = read_structure(bulk.structure, bulk.block, with_moments=bulk.spins is None)
    except InputError as error:
        cause = f"{error.place}: {error.cause}" if error.place else error.cause
        raise InputError(place, cause, error.remedy) from error.__cause__
    numbers = np.array(
        [atomic_number(name, f"{place}, atom {i}") for i, name in enumerate(structure.symbols)]
    )
    if not numbers.any():
        raise InputError(place, "it holds only empty spheres", "Add the atoms")
    moments, spin = structure.moments_muB, unit_vector(bulk.spin, "bulk.spin")
    if moments.ndim == 2 and spin[2] < 1 and np.abs(np.cross(moments, spin)).max() > 1e-6:
        remedy = "Remove spin, or give each atom's sign along it in spins"
        raise InputError("bulk.spin", "the moments of the structure have directions of their own", remedy)
    lattice = Lattice(structure.cell_A / BOHR_A, structure.positions_A / BOHR_A)
    return _idealised(lattice, numbers), numbers, moments


def _idealised(lattice: Lattice, numbers: IntArray) -> Lattice:
    """Files round 1/3 and √3: restore the symmetry that holds within 0.002 Å, to full precision."""
    fractions = lattice.positions @ np.linalg.inv(lattice.vectors)
    found = space_group(lattice.vectors, fractions, numbers, 0.002 / BOHR_A)
    if found is None:  # overlapping atoms, which the caller reports
        return lattice
    rotations, shifts = found
    metric = lattice.vectors @ lattice.vectors.T
    ideal_metric = (rotations.swapaxes(1, 2) @ metric @ rotations).mean(axis=0)
    strain = scipy.linalg.sqrtm(
        np.linalg.inv(lattice.vectors) @ ideal_metric @ np.linalg.inv(lattice.vectors).T
    )
    vectors = lattice.vectors @ strain.real
    # The shifts are as rounded as the positions. Each is refitted, and averaging removes what is left.
    for _ in range(2):
        corrections = np.zeros_like(fractions)
        for rotation, shift in zip(rotations, shifts, strict=True):
            misses = (fractions @ rotation.T + shift)[None] - fractions[:, None]
            misses -= np.round(misses)
            nearest = misses[np.arange(len(misses)), np.linalg.norm(misses @ vectors, axis=2).argmin(axis=1)]
            corrections += nearest - nearest.mean(axis=0)
        fractions = fractions + corrections / len(rotations)
    return Lattice(vectors, fractions @ vectors)

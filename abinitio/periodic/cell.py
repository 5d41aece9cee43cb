"""The spins of a crystal or film: which sites they are, and the supercell in which they may turn."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral

import numpy as np

from spinkkr.abinitio.atom.elements import atomic_number, is_3d_magnet, is_transition_metal
from spinkkr.abinitio.host.solution import HostSolution, SolvedHost, solved_host
from spinkkr.abinitio.periodic.band_energy import PeriodicBandEnergy
from spinkkr.abinitio.scf.induced import INDUCED_MOMENT
from spinkkr.abinitio.solution import Site
from spinkkr.abinitio.structure.lattice import Lattice
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.units import BOHR_A

_VACUUM_GAP = 40.0  # bohr, in the third vector that a film's cell is given
_DECAY = 2.0  # per bohr, of a spin's share in what a neighbour without a spin carries


@dataclass(frozen=True)
class SpinLattice:
    """This holds what is known of the spins before the electrons are solved."""

    sites: IntArray  # of the host
    positions_A: FloatArray
    cell_A: FloatArray
    periodic: tuple[bool, bool, bool]
    shortest_A: float

    @classmethod
    def of(cls, lattice: Lattice, numbers: IntArray, elements: Sequence[str] | None) -> "SpinLattice":
        if elements is None:
            chosen = np.array([is_3d_magnet(each) for each in numbers])
            chosen = chosen if chosen.any() else np.array([is_transition_metal(each) for each in numbers])
        else:
            names = [elements] if isinstance(elements, str) else elements
            wanted = [atomic_number(name, f"elements[{i}]") for i, name in enumerate(names)]
            for index in np.flatnonzero(~np.isin(wanted, numbers[numbers > 0])).tolist():
                raise InputError(f"elements[{index}]", f"there is no {names[index]} atom", "Remove it")
            chosen = np.isin(numbers, wanted)
        if not chosen.any():
            raise InputError("elements", "no atom is expected to carry a spin", "Name the magnetic elements")
        sites = np.flatnonzero(chosen)
        shortest = BOHR_A * float(lattice.nearest_distances[np.ix_(sites, sites)].min())
        return cls(sites, BOHR_A * lattice.positions[sites], *cell_of(lattice), shortest)


def cell_of(lattice: Lattice) -> tuple[FloatArray, tuple[bool, bool, bool]]:
    """Return three lattice vectors in Å, and which of them repeat."""
    height = np.ptp(lattice.positions[:, 2]) + _VACUUM_GAP
    return BOHR_A * np.vstack([lattice.vectors, [0, 0, height]])[:3], (True, True, len(lattice.vectors) == 3)


@dataclass(frozen=True)
class PeriodicSpins(SpinLattice):
    """This holds the spins of one cell of a solved host: all that spinkkr itself may know of a
    `MagneticCell`.
    """

    solved: SolvedHost

    @property
    def order(self) -> FloatArray:
        """These are the self-consistent directions of the spins."""
        return self.solved.host.spheres.directions[self.sites]

    @property
    def kmesh_key(self) -> str:
        return "bulk_kmesh" if self.periodic[2] else "surface_kmesh"

    @property
    def largest_induced_muB(self) -> float:
        return float(np.delete(self.solved.stage.spin_moments, self.sites).max(initial=0))

    @cached_property
    def shares(self) -> FloatArray:
        """This says how much of each site goes with each spin, as [spin, site]."""
        distances = self.solved.host.lattice.nearest_distances[self.sites]
        shares = np.exp(_DECAY * (distances.min(axis=0) - distances))
        shares *= (not self.solved.host.magnetic_faces) / shares.sum(axis=0)
        shares[:, self.sites] = np.eye(len(self.sites))
        return shares

    @property
    def moments_muB(self) -> FloatArray:
        stage = self.solved.stage
        vectors = self.shares @ (stage.spin_moments[:, None] * stage.spheres.directions)
        return np.abs(np.einsum("ix,ix->i", vectors, self.order))

    def band_energy(
        self, supercell: IntArray, mesh_share: float, is_rough: bool = False
    ) -> PeriodicBandEnergy:
        """Return the band energy of a supercell, on `mesh_share` of the host's divisions.

        Induced moments cannot follow the spins, and left in place they would act as a field. So they lose
        their fields, unless a magnetic lead holds them.
        """
        host, spheres = self.solved.host, self.solved.host.spheres
        if not host.magnetic_faces:
            is_spin = np.isin(np.arange(len(spheres)), self.sites)
            host = replace(host, spheres=replace(spheres, field=spheres.field * is_spin[:, None]))
        return PeriodicBandEnergy(host, self.sites, self.moments_muB, supercell, mesh_share, is_rough)


class MagneticCell:
    """This takes some atoms of a solved crystal or film as spins that can turn.

    Sites are ordered as in a `SpinModel`. The other sites' moments are induced: each counts towards those of
    the nearest spins.

    Parameters
    ----------
    host
        What `solve_bulk` or `solve_surface` returns.
    elements
        The symbols of the atoms that are spins. By default they are those from Cr to Ni, or failing
        these all transition metals.
    supercell
        How often the host's cell is repeated along each lattice vector. For layers the third number is
        1.
    """

    def __init__(
        self,
        host: HostSolution,
        *,
        elements: Sequence[str] | None = None,
        supercell: Sequence[int] = (1, 1, 1),
    ) -> None:
        self._host, solved = host, solved_host(host)
        lattice = SpinLattice.of(solved.host.lattice, solved.host.spheres.numbers, elements)
        self._spins = PeriodicSpins(**vars(lattice), solved=solved)
        counts = np.array(supercell, object)
        if counts.shape != (3,) or not all(isinstance(n, Integral) and int(n) > 0 for n in counts):
            raise InputError(
                "supercell", f"{supercell!r} is not a supercell", "Give three positive whole numbers"
            )
        if counts[2] > 1 and not self._spins.periodic[2]:
            raise InputError("supercell", "layers do not repeat along z", "Make the third number 1")
        self._supercell = counts.astype(int)

    @cached_property
    def sites(self) -> list[Site]:
        own = [self._host.sites[site] for site in self._spins.sites]
        shifts = np.indices(tuple(self._supercell)).reshape(3, -1).T @ self._spins.cell_A
        return [
            replace(site, position_A=tuple((site.position_A + shift).tolist()))
            for shift in shifts
            for site in own
        ]

    @cached_property
    def band_energy(self) -> PeriodicBandEnergy:
        """This is the `Energy` of the supercell. A crystal's has half the divisions of its `bulk_kmesh`."""
        spins = self._spins
        spins.solved.require_moments()
        if (lost := spins.largest_induced_muB) > INDUCED_MOMENT and not spins.solved.host.magnetic_faces:
            warnings.warn(
                f"Induced moments of up to {lost:.2f} μB have no exchange field in the band energy, which "
                "weakens the couplings that they carry. Name their element in `elements` to make them spins.",
                AccuracyWarning,
                stacklevel=3,
            )
        return spins.band_energy(self._supercell, 0.5 if spins.periodic[2] else 1.0)


def periodic_spins(cell: MagneticCell) -> PeriodicSpins:
    """Return what the rest of spinkkr, but no user, may know of a `MagneticCell`."""
    return cell._spins

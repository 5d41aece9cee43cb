"""The geometry of a job's electrons, before they are solved."""

from dataclasses import dataclass
from typing import Self

from spinkkr._job.electrons import Electrons
from spinkkr.abinitio.geometry.cluster import ClusterSites, sites_of
from spinkkr.abinitio.geometry.crystal import Crystal, crystal_of
from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.geometry.surface import stack_of
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.periodic.cell import SpinLattice, cell_of


@dataclass(frozen=True)
class ElectronGeometry:
    """The spheres of each stage are laid out, but nothing is solved."""

    settings: Settings
    crystal: Crystal
    stack: Stack | None
    sites: ClusterSites | None

    @classmethod
    def of(cls, electrons: Electrons) -> Self:
        crystal = crystal_of(electrons.bulk)
        stack = None if electrons.surface is None else stack_of(electrons.bulk, electrons.surface, crystal)
        sites = None if electrons.cluster is None else sites_of(electrons.cluster, crystal, stack)
        return cls(Settings.of(electrons.method), crystal, stack, sites)


class HostOutline:
    """This much is known of a crystal or film before it is solved."""

    def __init__(self, geometry: ElectronGeometry, elements: list[str] | None) -> None:
        stack, crystal = geometry.stack, geometry.crystal
        self._lattice = crystal.lattice if stack is None else stack.lattice()
        self._numbers = crystal.numbers if stack is None else stack.numbers
        self.site_count, self.elements = len(self._numbers), elements
        self.cell_A, self.periodic = cell_of(self._lattice)

    def spins(self) -> SpinLattice:
        return SpinLattice.of(self._lattice, self._numbers, self.elements)

"""What a cluster needs of its host."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from typing import Self

from spinkkr.abinitio.contour import Contour
from spinkkr.abinitio.host.crystal import Bulk, Crystal
from spinkkr.abinitio.host.stack import Stack
from spinkkr.abinitio.method import Method
from spinkkr.abinitio.solution import Solution, Stage
from spinkkr.abinitio.structure.lattice import Pairs
from spinkkr.abinitio.structure.symmetry import Operation
from spinkkr.core.arrays import ComplexArray, FloatArray


def series_top(fermi_energy: float, crystal: Crystal) -> float:
    """Where the series of the structure constants ends, with room for the Fermi level to move."""
    return fermi_energy + 1.0 / crystal.sphere_radius**2


class HostSolution(Solution, ABC):
    def __init__(
        self,
        method: Method,
        key: str,
        stage: Stage,
        reused: bool,
        bulk: Bulk,
        crystal: Crystal,
        stack: Stack | None,
    ) -> None:
        super().__init__(method, key, stage, reused)
        self._bulk, self._crystal, self._stack = bulk, crystal, stack

    def _turned(self, rotation: FloatArray) -> Self:
        """This host with all its moments turned and its potentials kept."""
        turned = copy(self)
        turned._stage = replace(self._stage, spheres=self._stage.spheres.turned(rotation))
        return turned

    @abstractmethod
    def _operations(self) -> list[Operation]:
        """The symmetry operations that turn the spins with the lattice; they permute the host's sites."""

    @abstractmethod
    def _green(self, pairs: Pairs, contour: Contour) -> list[ComplexArray]:
        """The structural Green's function of each pair, at each point of the contour."""

"""What clusters, spectra and periodic energies need of a crystal or of layers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Self

from spinkkr.abinitio.contour import Contour, semicircle
from spinkkr.abinitio.geometry.crystal import Bulk, Crystal
from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.green.zone import Scattering
from spinkkr.abinitio.method import Method
from spinkkr.abinitio.scattering.single_site import Scatterers, Waves
from spinkkr.abinitio.scf.density import scatterers_of
from spinkkr.abinitio.solution import Solution, Stage
from spinkkr.abinitio.spheres import Spheres
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.symmetry import Operation
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.errors import InputError

# From the waves of all sites at one energy, the multiple-scattering problem there.
Problems = Callable[[Waves], Scattering]


def series_top(highest_energy: float, crystal: Crystal) -> float:
    """Where the series of the structure constants ends, with room for the Fermi level to move."""
    return highest_energy + 1.0 / crystal.mean_radius**2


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

    @property
    def total_energy_Ry(self) -> float:
        """Of one cell; that of layers less the Fermi energy for each electron taken from a lead."""
        return self._stage.total_energy

    @property
    @abstractmethod
    def _lattice(self) -> Lattice:
        """Of the sites."""

    @property
    @abstractmethod
    def _finest_mesh(self) -> float:
        """The divisions of the longest reciprocal vector of `_lattice`, next to the Fermi level."""

    @property
    def _magnetic_faces(self) -> list[float]:
        """The heights at which leads with moments begin."""
        return []

    @property
    def _has_magnetic_lead(self) -> bool:
        return bool(self._magnetic_faces)

    @property
    def _axis(self) -> FloatArray:
        """The direction of the first of the largest moments."""
        return self._stage.spheres.directions[self._stage.spin_moments.round(2).argmax()]

    @property
    def _contour(self) -> Contour:
        return semicircle(self._stage.bottom, self._stage.fermi_energy, self._settings.contour_points)

    @property
    def _scatterers(self) -> Scatterers:
        return scatterers_of(self._stage.spheres, self._settings)

    def _with_spheres(self, spheres: Spheres) -> Self:
        changed = copy(self)
        changed._stage = replace(self._stage, spheres=spheres)
        return changed

    def _turned(self, rotation: FloatArray) -> Self:
        """This host with all its moments turned and its potentials kept."""
        return self._with_spheres(self._stage.spheres.turned(rotation))

    def _without_spin_orbit(self) -> Self:
        plain = copy(self)
        plain._settings = replace(self._settings, spin_orbit_strength=0.0)
        return plain

    @abstractmethod
    def _grand_potential(self) -> float:
        """The band energy in Ry less the Fermi energy for each electron, with the potentials as they are."""

    @abstractmethod
    def _operations(self) -> list[Operation]:
        """The symmetry operations that turn the spins with the lattice; they permute the host's sites."""

    @abstractmethod
    def _problems_on(self, pairs: Pairs, span: tuple[float, float]) -> Problems:
        """For energies on the disc over `span`."""

    def _problems(self, pairs: Pairs, low: float | None = None, high: float | None = None) -> Problems:
        """For energies from `low` to `high`, by default those of the contour."""
        stage = self._stage
        top = series_top(stage.fermi_energy if high is None else high, self._crystal)
        return self._problems_on(pairs, (stage.bottom if low is None else low, top))

    def _green(self, pairs: Pairs, contour: Contour) -> list[ComplexArray]:
        """The structural Green's function of each pair, at each point of the contour."""
        problems, scatterers = self._problems(pairs, contour.bottom), self._scatterers
        return contour.map(
            lambda point: problems(scatterers.at(contour.energies[point])).average(contour.clearances[point])
        )


def checked_host(host: HostSolution, magnetic: bool = False) -> HostSolution:
    if not isinstance(host, HostSolution):
        cause = f"a {type(host).__name__} is not a solved crystal or surface"
        raise InputError("host", cause, "Give what solve_bulk or solve_surface returns")
    host._require_converged()
    if magnetic and not host._stage.spheres.polarised.any():
        remedy = "If you expect an antiferromagnet, give its order in bulk.spins or in the overlayers"
        raise InputError("host", "self-consistency has left it without magnetic moments", remedy)
    return host

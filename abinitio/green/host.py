"""A crystal or a stack of layers with given potentials: the one way to its Green's function.

    equation = host.equation(pairs)
    host.at(energy, equation).paths.resolve(kpoints)   # G(k) at one energy
    host.map(function, equation)                       # function(G) at each energy, on all workers

The potentials need not be self-consistent. Energies are in Ry, and lengths in bohr.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, wraps
from typing import Any, Self, TypeVar

import numpy as np

from spinkkr.abinitio.contour import Contour, semicircle, spread_over_runs
from spinkkr.abinitio.geometry.crystal import Crystal
from spinkkr.abinitio.green.equation import Equation, Integrand, PathOperator, Sums
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scattering import bessel
from spinkkr.abinitio.scattering.single_site import Scatterers, Traces, Waves, scatterers_of
from spinkkr.abinitio.spheres import Spheres
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.abinitio.structure.symmetry import Operation
from spinkkr.core import ranks
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.parallel import thread_count

Result = TypeVar("Result")
# The lowest and the highest real energy of the disc on which the structure constants hold.
Span = tuple[float, float]


def worker_count() -> int:
    """Count the threads of all ranks. Every rank must ask at once."""
    return sum(ranks.gather("workers", thread_count()))


def divides_kpoints(energies: int, workers: int) -> bool:
    """Tell whether whole energies would leave workers idle, since a few of them hold most k-points."""
    return energies < 2 * workers


@dataclass(frozen=True)
class GreenFunction:
    """This is the Green's function of a host at one energy."""

    waves: Waves  # within each sphere
    t: ComplexArray  # of the medium, [site, d, d]
    paths: PathOperator  # between the spheres; it gives the zone average and G(k)

    def traces(self, average: Sums) -> Traces:
        """Return the densities in the spheres. Only those of sites whose own block is in `average` hold."""
        zone, on_site = self.paths.zone, np.zeros_like(self.t)
        on_site[zone.pairs.first[zone.on_site] - zone.first_site] = average.blocks[zone.on_site]
        return self.waves.traces(on_site)


@dataclass(frozen=True, eq=False)
class Host(ABC):
    """A host is a set of spheres on a lattice, with the settings and the contour on which it is solved."""

    crystal: Crystal  # the bulk itself, or the one under the layers
    spheres: Spheres
    settings: Settings
    bottom: float  # where the contour starts
    fermi_energy: float
    # They are dear and depend on no potential, so changed copies of a host share them.
    structures: dict[Span, ScreenedStructure] = field(default_factory=dict, kw_only=True)

    @property
    @abstractmethod
    def lattice(self) -> Lattice:
        """The lattice has one site for each sphere."""

    @property
    @abstractmethod
    def finest_mesh(self) -> float:
        """The longest reciprocal vector has so many divisions next to the Fermi level."""

    @abstractmethod
    def operations(self) -> list[Operation]:
        """Return the symmetry operations that turn the spins with the lattice; they permute the spheres."""

    @abstractmethod
    def equation(self, pairs: Pairs | None = None, span: Span | None = None) -> Equation:
        """Prepare to find G of `pairs`, by default the sites themselves, at energies on `span`.

        The equation also serves other potentials that have the symmetry of these.
        """

    @property
    def magnetic_faces(self) -> list[float]:
        """Leads with moments begin at these heights."""
        return []

    @cached_property
    def contour(self) -> Contour:
        return semicircle(self.bottom, self.fermi_energy, self.settings.contour_points)

    @cached_property
    def scatterers(self) -> Scatterers:
        return scatterers_of(self.spheres, self.settings)

    def span(self, low: float = np.inf, high: float = -np.inf) -> Span:
        """Return a span that holds the contour and these energies, with room for the Fermi level to move."""
        return min(self.bottom, low), max(self.fermi_energy, high) + 1.0 / self.crystal.mean_radius**2

    def turned(self, rotation: FloatArray) -> Self:
        """Turn all moments, and keep the potentials."""
        return replace(self, spheres=self.spheres.turned(rotation))

    def with_settings(self, **changes: Any) -> Self:
        """Change any setting but lmax."""
        return replace(self, settings=replace(self.settings, **changes))

    def medium_t(self, waves: Waves) -> ComplexArray:
        """Return the t with which each site scatters. In an ordered solid it is that of its sphere."""
        return waves.t

    def with_leads_t(self, t: ComplexArray, energy: complex) -> ComplexArray:
        """Add to the medium's t that of any further sites which the equation holds."""
        return t

    def paths(self, energy: complex, t: ComplexArray, equation: Equation) -> PathOperator:
        """Return τ_Δ(k) at `energy`, for the medium's `t`."""
        momentum = bessel.momentum(complex(energy), self.settings.light_speed)
        return PathOperator(equation, self.with_leads_t(t, complex(energy)), momentum)

    def at(self, energy: complex, equation: Equation) -> GreenFunction:
        """Return the Green's function at one complex energy. No k-point is solved until it is asked for."""
        t = self.medium_t(waves := self.scatterers.at(energy))
        return GreenFunction(waves, t, self.paths(energy, t, equation))

    def map(
        self,
        function: Callable[[GreenFunction, Sums], Result],
        equation: Equation,
        contour: Contour | None = None,
        integrand_at: Callable[[complex], Integrand | None] = lambda _: None,
    ) -> list[Result]:
        """Return `function` of G and its zone average at each point of `contour`, by default the host's own.

        Threads and ranks divide the energies and, if these are few for them, the k-points too.
        `integrand_at` gives for an energy what else is to be integrated over the zone.
        """
        contour = contour or self.contour
        energies, clearances = contour.energies, contour.clearances

        @wraps(function)  # ranks compare its name, to notice if they are out of step
        def whole(point: int) -> Result:
            green = self.at(energies[point], equation)
            return function(green, green.paths.average(clearances[point], integrand_at(energies[point])))

        if not divides_kpoints(len(contour), worker_count()):
            return contour.map(whole)
        # Waves are large, so they stay on the rank that has their energy. The others need only t.
        greens: dict[int, GreenFunction] = {}

        def prepare(point: int) -> tuple[ComplexArray, list[range]]:
            greens[point] = self.at(energies[point], equation)
            return greens[point].t, equation.shares(clearances[point])

        @cache
        def solved(point: int) -> tuple[PathOperator, Integrand | None]:
            own = greens.get(point)
            paths = own.paths if own else self.paths(energies[point], t[point], equation)
            return paths, integrand_at(energies[point])

        def sum_over(point: int, share: range) -> Sums:
            paths, integrand = solved(point)
            return paths.sum_over(share, clearances[point], integrand)

        @wraps(function)
        def finish(point: int) -> Result:
            return function(greens[point], greens[point].paths.completed(iter(parts[point])))

        t, shares = zip(*contour.map(prepare), strict=True)
        parts = spread_over_runs(sum_over, shares)
        return contour.map(finish)

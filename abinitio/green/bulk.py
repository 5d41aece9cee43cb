"""The Green's function of a bulk crystal, and its density of states by Lloyd's formula."""

import numpy as np

from spinkkr.abinitio.green.equation import Blocks, Chunk, Equation, Integrand, Sums, kkr_matrix
from spinkkr.abinitio.green.host import GreenFunction, Host, Span
from spinkkr.abinitio.green.spin_channels import SpinChannels
from spinkkr.abinitio.green.zone import Zone
from spinkkr.abinitio.scattering import bessel
from spinkkr.abinitio.scattering.single_site import Traces
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.abinitio.structure.symmetry import Operation, operations
from spinkkr.core.arrays import ComplexArray

_ALL = slice(None)
_ENERGY_STEP = 1e-7  # Ry, for the derivative in Lloyd's formula


def finest_mesh(lattice: Lattice, kmesh: float) -> float:
    """The longest reciprocal vector of a one-atom fcc cell of the same density gets `kmesh` divisions."""
    of_one_atom = 2 * np.pi * np.sqrt(3) / np.cbrt(4 * lattice.measure / len(lattice))
    longest = np.linalg.norm(lattice.reciprocal, axis=1).max()
    return kmesh if len(lattice) == 1 else kmesh * longest / of_one_atom


class BulkEquation(Equation):
    """This equation is solved by inverting the matrix of the whole cell."""

    def solve(self, sums: ComplexArray, inverse_contrasts: list[ComplexArray], key: tuple) -> Blocks:
        screened = self.zone.structure.matrix(sums, _ALL, _ALL, self.zone.channels.spins)
        for channel, inverse_contrast in enumerate(inverse_contrasts):
            yield channel, 0, np.linalg.inv(kkr_matrix(screened, inverse_contrast))


class BulkHost(Host):
    """This is an infinite crystal."""

    @property
    def lattice(self) -> Lattice:
        return self.crystal.lattice

    @property
    def finest_mesh(self) -> float:
        return finest_mesh(self.lattice, self.settings.bulk_kmesh)

    def operations(self) -> list[Operation]:
        return operations(self.lattice, self.spheres.kinds(), self.spheres.moment_directions(), True)

    def equation(self, pairs: Pairs | None = None, span: Span | None = None) -> Equation:
        spheres, settings, sites = self.spheres, self.settings, np.arange(len(self.spheres))
        if (span := span or self.span()) not in self.structures:
            reference = self.crystal.reference
            self.structures[span] = ScreenedStructure(self.lattice, sites, reference, settings.lmax, *span)
        channels = SpinChannels.of(spheres, settings.spin_orbit)
        # The shortest reciprocal vectors give an even mesh, however skewed the cell that was given.
        shortest = Lattice(self.lattice.reciprocal, self.lattice.positions).reduced().vectors
        lattice = Lattice(2 * np.pi * np.linalg.inv(shortest).T, self.lattice.positions)
        group = operations(lattice, spheres.kinds(), spheres.moment_directions(), channels.spins == 2)
        finest, pairs = finest_mesh(lattice, settings.bulk_kmesh), pairs or Pairs.on_site(sites)
        return BulkEquation(Zone(lattice, self.structures[span], channels, group, finest, pairs), len(sites))


def traces_by_lloyd(host: Host, equation: Equation) -> list[tuple[Traces, complex]]:
    """Return at each point of a crystal's contour the traces of G in the spheres, and over the whole cell.

    The second is −d/dE [ln det(α/αʳ) − ⟨ln det(1 − Δt Gʳ)⟩], with α the inverse Jost function. It misses no
    angular momentum, and needs no term for the reference lattice, which has no states here. The pairs of the
    equation must be the sites themselves.
    """
    structure, channels = equation.zone.structure, equation.zone.channels

    def change_of_structure(energy: complex) -> Integrand:
        momenta = (
            bessel.momentum(complex(energy + step), host.settings.light_speed) for step in (0, _ENERGY_STEP)
        )
        changes = [b - a for a, b in zip(*map(structure.blocks, momenta), strict=True)]

        def integrand(chunk: Chunk, blocks: Blocks) -> complex:
            first, *others = (tau for _, _, tau in blocks)
            change = structure.matrix(structure.fourier(changes, chunk.phases), _ALL, _ALL, channels.spins)
            return channels.degeneracy * chunk.weights @ np.einsum("kab,kba->k", sum(others, first), change)

        return integrand

    def traces(green: GreenFunction, average: Sums) -> tuple[Traces, complex]:
        waves, nearby = green.waves, host.scatterers.at(green.waves.energy + _ENERGY_STEP)
        (t_here, jost_here), (t_near, jost_near) = (
            structure.reference.scatter(structure.lmax, each.momentum) for each in (waves, nearby)
        )
        trace = average.integral + np.einsum("iab,iba->", average.blocks, nearby.t - waves.t)
        trace -= np.einsum("iaa,ia->", average.blocks, np.tile(t_near - t_here, 2))
        trace -= np.log(nearby.jost_determinants / waves.jost_determinants).sum()
        trace += 2 * np.log(jost_near / jost_here).sum()
        return green.traces(average), -trace / (nearby.energy - waves.energy)

    return host.map(traces, equation, integrand_at=change_of_structure)

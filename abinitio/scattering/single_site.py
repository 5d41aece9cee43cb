"""t-matrices and the Green's function inside atomic spheres.

Outside its sphere a regular solution is R = j − i p h t, and the irregular one is H = h. Then

    G(r, r') = (1 + E/c²) [R(r) G_s R(r') − i p R(r<) H(r>)],

with G_s the structural Green's function. The factor in front takes up all that relativity changes, so
t and G_s obey the non-relativistic equations at momentum p.
"""

from dataclasses import dataclass

import numpy as np

from spinkkr.abinitio import angular
from spinkkr.abinitio.atom.mesh import with_midpoints
from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scattering import bessel, radial
from spinkkr.abinitio.scattering.channels import KAPPA, channels
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import ComplexArray, IntArray

# Dipoles and transverse moments are integrated over the outer points alone, from 1% of the radius.
_OUTER = slice(-170, None)


@dataclass(frozen=True)
class Traces:
    """This holds the traces of G at one energy, a row a site. −Im/π of each is a density per Ry."""

    radial: ComplexArray  # 4πr² times the charge, spin and orbital densities along the site's direction
    dipole: ComplexArray  # ∫ r n
    scattered_spin: ComplexArray  # ⟨σ⟩ without its single-site part, which lies along the direction

    def take(self, sites: IntArray) -> "Traces":
        return Traces(self.radial[sites], self.dipole[sites], self.scattered_spin[sites])


class Scatterers:
    """This holds a set of spheres, prepared for solving at many energies."""

    def __init__(self, spheres: Spheres, lmax: int, light_speed: float, spin_orbit: float) -> None:
        self.lmax, self.light_speed, self.mesh = lmax, light_speed, spheres.mesh
        self.channels = channels(lmax, spin_orbit)
        self.rv = with_midpoints(self.mesh.r * spheres.potential)
        self.rb = with_midpoints(self.mesh.r * spheres.field)
        # From each site's partial waves to the global (spin, L) basis.
        self.frames = angular.turn_from_z(lmax, spheres.directions) @ self.channels.basis

    def at(self, energy: complex) -> "Waves":
        return Waves(self, complex(energy))


def scatterers_of(spheres: Spheres, settings: Settings) -> Scatterers:
    return Scatterers(spheres, settings.lmax, settings.light_speed, settings.spin_orbit)


class Waves:
    """This holds the solutions of all spheres at one energy.

    `t` is in the global frame, shape (sites, d, d).
    """

    def __init__(self, scatterers: Scatterers, energy: complex) -> None:
        self._scatterers, self.energy = scatterers, energy
        self._inverse_c2 = scatterers.light_speed**-2
        self._mass = 1 + energy * self._inverse_c2
        self.momentum = bessel.momentum(energy, scatterers.light_speed)
        mesh, waves = scatterers.mesh, scatterers.channels
        standing, outgoing = self._free_waves()

        shape = (len(scatterers.rv), len(waves.equations), 2)
        self.regular, self.irregular = np.empty((2, *shape, 2, 2, mesh.points), complex)
        self._large_weight = np.empty((*shape, mesh.points), complex)
        radial.solve_pairs(
            mesh.r_with_midpoints,
            scatterers.rv,
            scatterers.rb,
            mesh.step,
            energy,
            self._inverse_c2,
            waves.equations,
            outgoing,
            self.regular,
            self.irregular,
            self._large_weight,
        )

        def wronskian(free: ComplexArray) -> ComplexArray:
            rim = self.regular[..., -1]
            return rim[:, :, 0] * free[:, :, 1, :, None] - rim[:, :, 1] * free[:, :, 0, :, None]

        # R = φ α for the solutions φ as integrated; the Wronskian of j and h is i/(p·mass).
        jost = -1j * self.momentum * self._mass * wronskian(outgoing)
        alpha = np.linalg.inv(jost)
        self._alpha = alpha[:, waves.equation_of_pair]
        self.jost_determinants = np.linalg.det(jost)[:, waves.equation_of_pair]
        pair_t = (-self._mass * wronskian(standing) @ alpha)[:, waves.equation_of_pair]
        self.t = scatterers.frames @ _block_diagonal(pair_t) @ angular.dagger(scatterers.frames)

    def _free_waves(self) -> list[ComplexArray]:
        """Return j and h at the rim, each as [site, equation, (P, Q), wave]."""
        scatterers = self._scatterers
        radii, waves = scatterers.mesh.r[:, -1], scatterers.channels
        z, kappa = self.momentum * radii, waves.equations[:, KAPPA : KAPPA + 2]
        free = []
        for function in (bessel.bessel, bessel.hankel):
            pair = bessel.with_slopes(function(scatterers.lmax + 1, z), z)
            values, slopes = (array[:, waves.degrees, None] for array in pair)
            small = (slopes + (1 + kappa) * values) / self._mass
            free.append(
                np.stack([np.broadcast_to(radii[:, None, None] * values, small.shape), small], axis=2)
            )
        return [np.ascontiguousarray(array) for array in free]

    def traces(self, structural: ComplexArray) -> Traces:
        """Return the densities in the spheres, from the site-diagonal blocks of the structural G in the
        global frame.
        """
        scatterers, waves = self._scatterers, self._scatterers.channels
        sites, pairs = self._alpha.shape[:2]
        to_waves, from_waves = self._wave_bases()
        green = (self._mass * to_waves @ structural @ from_waves).reshape(sites, pairs, 2, pairs, 2)

        densities = np.zeros((sites, 3, scatterers.mesh.points), complex)
        radial.trace_densities(
            self.regular,
            self.irregular,
            self._large_weight,
            self._inverse_c2,
            waves.equation_of_pair,
            waves.observables,
            np.ascontiguousarray(np.einsum("ipapb->ipab", green)),
            np.ascontiguousarray(-1j * self.momentum * self._mass * self._alpha),
            densities,
        )
        weights, r = scatterers.mesh.weights, scatterers.mesh.r
        return Traces(
            densities,
            self._expectation(green, weights * r, angular.direction_operator(scatterers.lmax)),
            self._expectation(green, weights, angular.pauli(scatterers.lmax)),
        )

    def projections(self, operators: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return F and c in Tr O G = Σ F_ab G_s,ab + c, over each sphere, for operators [site, operator, d,
        d].
        """
        scatterers, of_pair = self._scatterers, self._scatterers.channels.equation_of_pair
        frames, (sites, equations), pairs = scatterers.frames, self.regular.shape[:2], len(of_pair)
        metric = np.stack([self._large_weight, np.full_like(self._large_weight, self._inverse_c2)], axis=2)
        scale = np.sqrt(metric * scatterers.mesh.weights[:, None, None, None])[:, :, :, :, None]
        regular, irregular = (
            np.moveaxis(scale * each, 2, 4).reshape(sites, equations, 4, -1)
            for each in (self.regular, self.irregular)
        )
        rows = regular.reshape(sites, 4 * equations, -1)
        overlaps = (rows @ rows.swapaxes(1, 2)).reshape(sites, equations, 2, 2, equations, 2, 2)
        mixed = (regular @ irregular.swapaxes(2, 3)).reshape(sites, equations, 2, 2, 2, 2)[:, of_pair]
        local = (angular.dagger(frames)[:, None] @ operators @ frames[:, None]).reshape(
            sites, -1, pairs, 2, pairs, 2
        )
        kernel = np.einsum("ioqbpa,ipasqbu->iopsqu", local, overlaps[:, of_pair][:, :, :, :, of_pair])
        to_waves, from_waves = (each.swapaxes(1, 2)[:, None] for each in self._wave_bases())
        single = np.einsum("iopbpa,ipasbu,ipsu->io", local, mixed, self._alpha)
        factors = to_waves @ kernel.reshape(operators.shape) @ from_waves
        return self._mass * factors, -1j * self.momentum * self._mass * single

    def _wave_bases(self) -> tuple[ComplexArray, ComplexArray]:
        """Return the left and right factors that take G_s to the basis of the solutions as integrated."""
        frames = self._scatterers.frames
        return _block_diagonal(self._alpha) @ angular.dagger(frames), frames @ _block_diagonal(
            self._alpha.swapaxes(2, 3)
        )

    def _expectation(
        self, green: ComplexArray, weights: ComplexArray, operators: ComplexArray
    ) -> ComplexArray:
        """Return the traces of operators that connect different pairs, taken between large components."""
        frames, of_pair = self._scatterers.frames, self._scatterers.channels.equation_of_pair
        sites, equations = self.regular.shape[:2]
        large = self.regular[:, :, 0, :, :, _OUTER].reshape(sites, 4 * equations, -1)
        overlaps = ((large * weights[:, None, _OUTER]) @ large.swapaxes(1, 2)).reshape(
            sites, equations, 2, 2, equations, 2, 2
        )
        overlaps = overlaps[:, of_pair][:, :, :, :, of_pair]
        matrix = sum(
            overlaps[:, :, :, s, :, :, u] * green[:, :, None, s, :, None, u] for s in (0, 1) for u in (0, 1)
        )
        in_global_frame = frames @ np.reshape(matrix, frames.shape) @ angular.dagger(frames)
        return in_global_frame.reshape(sites, -1) @ operators.swapaxes(1, 2).reshape(len(operators), -1).T


def _block_diagonal(blocks: ComplexArray) -> ComplexArray:
    sites, pairs = blocks.shape[:2]
    matrix = np.zeros((sites, 2 * pairs, 2 * pairs), complex)
    diagonal_blocks(matrix, 2)[...] = blocks
    return matrix

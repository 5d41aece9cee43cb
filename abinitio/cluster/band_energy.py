"""The band energy of a cluster's spins by Lloyd's formula, with its torques and Hessian.

    E(s) − E(s⁰) = (1/π) Im ∫ dε ln det(1 − G⁰ Δt),      Δt_i = t_i(s_i) − t_i(s_i⁰),

where G⁰ is the structural Green's function among the magnetic sites in the self-consistent directions s⁰.
It already holds the host and the environment, so the determinant is only as large as the magnetic sites.
Turning spin i about the unit vector n changes t_i by t′ = −i [n·J, t_i] per radian.
"""

import warnings
from collections.abc import Callable

import numpy as np

from spinkkr.abinitio import angular
from spinkkr.abinitio.cluster.blocks import diagonal_blocks
from spinkkr.abinitio.cluster.medium import Medium
from spinkkr.abinitio.scattering.single_site import Scatterers
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.energy import Walker
from spinkkr.core.errors import AccuracyWarning
from spinkkr.core.parallel import parallel_map, serial_blas
from spinkkr.core.spins import tangent_frames, unit_spins
from spinkkr.core.units import RYDBERG_MEV

_REFRESH_INTERVAL = 2000  # accepted moves after which a walker recomputes G, against drift
_THREADED_SIZE = 100  # smaller matrices take less time than starting threads


class BandEnergy:
    """An `Energy` from the magnetic force theorem: potentials are frozen, and the zero is at `spins`."""

    def __init__(
        self, medium: Medium, scatterers: Scatterers, spins: FloatArray, moments_muB: FloatArray
    ) -> None:
        self.spins, self.moments_muB = spins.copy(), moments_muB.copy()
        contour, count = medium.contour, len(spins)
        self._lmax, self._size = scatterers.lmax, 2 * (scatterers.lmax + 1) ** 2
        self._weights = contour.weights * RYDBERG_MEV / np.pi

        def fold(point: int) -> tuple[ComplexArray, ComplexArray]:
            t = scatterers.at(contour.energies[point]).t
            matrix, own = medium.inverse_green(point, t), count * self._size
            return np.linalg.solve(matrix, np.eye(len(matrix), own, dtype=complex))[:own], t[:count]

        self._green, self._t = (np.array(column) for column in zip(*contour.map(fold), strict=True))
        turns = angular.turn_from_z(self._lmax, spins)
        self._t_along_z = angular.dagger(turns) @ self._t @ turns

    def energy(self, spins: FloatArray) -> float:
        """The band energy in meV."""
        changes, size = self._t_at(self._checked(spins)) - self._t, self._size

        def phases(points: slice) -> FloatArray:
            # Eliminating site by site turns one spin at a time, so each pivot's phase stays small.
            matrix, found = self._dyson_matrix(points, changes), []
            while matrix.size:
                pivot = matrix[:, :size, :size]
                found.append(np.linalg.slogdet(pivot))
                matrix = matrix[:, size:, size:] - matrix[:, size:, :size] @ (
                    np.linalg.inv(pivot) @ matrix[:, :size, size:]
                )
            return np.array([log + 1j * np.angle(sign) for sign, log in found]).T

        return float(self._integrate_logarithms(self._by_energy(phases)).sum())

    def gradient(self, spins: FloatArray) -> FloatArray:
        """∂E/∂s_i in meV, perpendicular to s_i. The torque is −s_i × this."""
        spins = self._checked(spins)
        t = self._t_at(spins)
        on_site = self._by_energy(lambda points: diagonal_blocks(self._green_at(points, t), self._size))
        # −Tr G t′ = i n·Tr J [t, G], and turning about n moves s along n × s.
        commutators = np.tensordot(self._weights, t @ on_site - on_site @ t, 1)
        by_axis = np.einsum("xab,iba->ix", angular.total_momentum(self._lmax), commutators).real
        return np.cross(by_axis, spins)

    def hessian(self, spins: FloatArray) -> FloatArray:
        """The second derivatives in meV, in the frames of `tangent_frames`."""
        spins = self._checked(spins)
        count, size, t = len(spins), self._size, self._t_at(spins)
        generators = np.tensordot(
            np.cross(spins[:, None], tangent_frames(spins)), angular.total_momentum(self._lmax), 1
        )

        def at(points: slice) -> ComplexArray:
            blocks = []
            for green, t_here in zip(self._green_at(points, t), t[points], strict=True):
                first = -1j * (generators @ t_here[:, None] - t_here[:, None] @ generators)
                second = -1j * (
                    generators[:, :, None] @ first[:, None] - first[:, None] @ generators[:, :, None]
                )
                rows = (first @ green.reshape(count, 1, size, -1)).reshape(count, 2, size, count, size)
                pairwise = rows.transpose(0, 3, 1, 2, 4).reshape(count, count, 2, -1) @ rows.transpose(
                    3, 0, 4, 2, 1
                ).reshape(count, count, -1, 2)
                on_site = np.einsum("ipq,iabqp->iab", diagonal_blocks(green, size), second)
                pairwise[np.diag_indices(count)] += 0.5 * (on_site + on_site.swapaxes(1, 2))
                blocks.append(pairwise.swapaxes(1, 2).reshape(2 * count, 2 * count))
            return np.array(blocks)

        return -np.tensordot(self._weights, self._by_energy(at), 1).imag

    def walker(self, spins: FloatArray) -> Walker:
        return _Walker(self, self._checked(spins))

    def _checked(self, spins: FloatArray) -> FloatArray:
        return unit_spins(spins, len(self.spins))

    def _t_at(self, spins: FloatArray, sites: slice = slice(None)) -> ComplexArray:
        turns = angular.turn_from_z(self._lmax, spins)
        return turns @ self._t_along_z[:, sites] @ angular.dagger(turns)

    def _dyson_matrix(self, points: slice, changes: ComplexArray) -> ComplexArray:
        """1 − Δt G⁰."""
        green = self._green[points]
        rows = green.reshape(len(green), len(self.spins), self._size, -1)
        return np.eye(green.shape[1]) - (changes[points] @ rows).reshape(green.shape)

    def _green_at(self, points: slice, t: ComplexArray) -> ComplexArray:
        """G = G⁰ (1 − Δt G⁰)⁻¹."""
        matrix = self._dyson_matrix(points, t - self._t)
        transposed = np.linalg.solve(matrix.swapaxes(1, 2), self._green[points].swapaxes(1, 2))
        return np.ascontiguousarray(transposed.swapaxes(1, 2))

    def _by_energy(self, function: Callable[[slice], ComplexArray]) -> ComplexArray:
        """`function` of runs of contour points, joined: one run for small matrices, else one a point."""
        if self._green.shape[1] < _THREADED_SIZE:
            runs = [slice(None)]
        else:
            runs = [slice(point, point + 1) for point in range(len(self._weights))]
        return np.concatenate(parallel_map(function, runs))

    def _integrate_logarithms(self, logarithms: ComplexArray) -> FloatArray:
        """(1/π) Im ∫ along the first axis, on the branch that is continuous from the start of the contour."""
        phases = np.unwrap(logarithms.imag, axis=0)
        if np.abs(np.diff(phases, axis=0, prepend=0)).max() > 0.75 * np.pi:
            warnings.warn(
                "The phase in Lloyd's formula changes too fast along the contour to be followed safely, so "
                "the band energy may be wrong by a jump. Raise method.contour_points.",
                AccuracyWarning,
                stacklevel=3,
            )
        return (self._weights @ (logarithms.real + 1j * phases)).imag


class _Walker:
    """Keeps G at every contour point: a trial needs one site's block, and a move is a low-rank update."""

    def __init__(self, band: BandEnergy, spins: FloatArray) -> None:
        self._band, self.spins, self._accepted = band, spins, 0
        self._refresh()

    def _refresh(self) -> None:
        self._t = self._band._t_at(self.spins)
        self._green = self._band._by_energy(lambda points: self._band._green_at(points, self._t))

    def propose(self, site: int, direction: FloatArray) -> float:
        size = self._band._size
        block = slice(site * size, (site + 1) * size)
        t = self._band._t_at(direction[None], slice(site, site + 1))[:, 0]
        change = t - self._t[:, site]
        matrix = np.eye(size) - change @ self._green[:, block, block]
        self._proposal = site, direction.copy(), t, block, matrix, change
        sign, log = np.linalg.slogdet(matrix)
        return float(self._band._integrate_logarithms(log + 1j * np.angle(sign)))

    def accept(self) -> None:
        site, self.spins[site], self._t[:, site], block, matrix, change = self._proposal
        self._accepted += 1
        if self._accepted % _REFRESH_INTERVAL == 0:
            self._refresh()
            return
        with serial_blas():
            self._green += self._green[:, :, block] @ (
                np.linalg.solve(matrix, change) @ self._green[:, block]
            )

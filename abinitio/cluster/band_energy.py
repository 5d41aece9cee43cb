"""The band energy of a cluster's spins by Lloyd's formula, with its torques and Hessian.

    E(s) − E(s⁰) = (1/π) Im ∫ dε ln det(1 − G⁰ Δt),      Δt_i = t_i(s_i) − t_i(s_i⁰),

where G⁰ is the structural Green's function among the magnetic sites in the self-consistent directions s⁰.
It already holds the host and the environment, so the determinant is only as large as the magnetic sites.
Turning spin i about the unit vector n changes t_i by t′ = −i [n·J, t_i] per radian.
"""

from collections.abc import Callable

import numpy as np

from spinkkr.abinitio import angular
from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.cluster.medium import Medium
from spinkkr.abinitio.scattering.single_site import Scatterers
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.energy import Walker
from spinkkr.core.errors import ConvergenceError
from spinkkr.core.parallel import parallel_map, serial_blas
from spinkkr.core.spins import tangent_frames, unit_spins
from spinkkr.core.units import RYDBERG_MEV

_REFRESH_INTERVAL = 2000  # accepted moves after which a walker recomputes G, against drift
_SAFE_PHASE_STEP = 0.5 * np.pi
_MOST_HALVINGS = 12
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
            return medium.green_among_first(count, point, t), medium.symmetry.spread_matrices(t)[:count]

        self._green, self._t = (np.array(column) for column in zip(*contour.map(fold), strict=True))
        turns = angular.turn_from_z(self._lmax, spins)
        self._t_along_z = angular.dagger(turns) @ self._t @ turns

    def energy(self, spins: FloatArray) -> float:
        """The band energy in meV."""
        spins = self._checked(spins)
        changes, size = self._t_at(spins) - self._t, self._size

        def one_at_a_time(points: slice) -> ComplexArray:
            """Each site's block of G when the sites before it have turned, and it has not."""
            green, blocks = self._green[points], []
            for change in changes[points].swapaxes(0, 1):
                blocks.append(green[:, :size, :size].copy())
                scattering = _scattering(blocks[-1], change)
                green = green[:, size:, size:] + green[:, size:, :size] @ (
                    scattering @ green[:, :size, size:]
                )
            return np.stack(blocks, axis=1)

        blocks = self._by_energy(one_at_a_time)
        return sum(
            self._turning_energy(site, blocks[:, site], changes[:, site], self.spins[site], spins[site])
            for site in range(len(spins))
        )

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

    def _green_at(self, points: slice, t: ComplexArray) -> ComplexArray:
        """G = G⁰ (1 − Δt G⁰)⁻¹."""
        green = self._green[points]
        rows = green.reshape(len(green), len(self.spins), self._size, -1)
        matrix = np.eye(green.shape[1]) - ((t[points] - self._t[points]) @ rows).reshape(green.shape)
        transposed = np.linalg.solve(matrix.swapaxes(1, 2), green.swapaxes(1, 2))
        return np.ascontiguousarray(transposed.swapaxes(1, 2))

    def _by_energy(self, function: Callable[[slice], ComplexArray]) -> ComplexArray:
        """`function` of runs of contour points, joined: one run for small matrices, else one a point."""
        if self._green.shape[1] < _THREADED_SIZE:
            runs = [slice(None)]
        else:
            runs = [slice(point, point + 1) for point in range(len(self._weights))]
        return np.concatenate(parallel_map(function, runs))

    def _turning_energy(
        self,
        site: int,
        green: ComplexArray,
        change: ComplexArray,
        start: FloatArray,
        end: FloatArray,
        depth: int = 0,
    ) -> float:
        """The energy of turning one spin, given its block of G before the turn and the change of its t.

        The phase of the determinant is followed down the contour from its start, where it is near zero. If
        it moves too fast for that, the turn is made in two halves.
        """
        sign, logarithm = np.linalg.slogdet(np.eye(self._size) - change @ green)
        steps = np.angle(sign / np.concatenate([[1], sign[:-1]]))
        if np.abs(steps).max() > _SAFE_PHASE_STEP:
            if depth == _MOST_HALVINGS:
                raise ConvergenceError(
                    "The phase in Lloyd's formula cannot be followed along the contour. Raise "
                    "method.contour_points, or refine the k-mesh."
                )
            middle = start + end if start @ end > -0.99 else tangent_frames(start[None])[0, 0]
            middle = middle / np.linalg.norm(middle)
            first = np.diff(self._t_at(np.array([start, middle]), slice(site, site + 1)), axis=1)[:, 0]
            halfway = green + green @ _scattering(green, first) @ green
            return self._turning_energy(site, green, first, start, middle, depth + 1) + self._turning_energy(
                site, halfway, change - first, middle, end, depth + 1
            )
        return float((self._weights @ (logarithm + 1j * np.cumsum(steps))).imag)


def _scattering(green: ComplexArray, change: ComplexArray) -> ComplexArray:
    """T = (1 − Δt G_ii)⁻¹ Δt, with which a change at one site gives G + G T G."""
    return np.linalg.solve(np.eye(change.shape[-1]) - change @ green, change)


class _Walker:
    """Keeps G at every contour point: a trial needs one site's block, and a move is a low-rank update."""

    def __init__(self, band: BandEnergy, spins: FloatArray) -> None:
        self._band, self.spins, self._accepted = band, spins, 0
        self._refresh()

    def _refresh(self) -> None:
        self._t = self._band._t_at(self.spins)
        self._green = self._band._by_energy(lambda points: self._band._green_at(points, self._t))

    def propose(self, site: int, direction: FloatArray) -> float:
        block = slice(site * self._band._size, (site + 1) * self._band._size)
        change = self._band._t_at(direction[None], slice(site, site + 1))[:, 0] - self._t[:, site]
        self._proposal = site, direction.copy(), block, change
        return self._band._turning_energy(
            site, self._green[:, block, block], change, self.spins[site], direction
        )

    def accept(self) -> None:
        site, direction, block, change = self._proposal
        self.spins[site] = direction
        self._t[:, site] += change
        self._accepted += 1
        if self._accepted % _REFRESH_INTERVAL == 0:
            self._refresh()
            return
        green = self._green
        with serial_blas():
            green += green[:, :, block] @ (_scattering(green[:, block, block], change) @ green[:, block])

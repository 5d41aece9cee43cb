"""The band energy of a cluster's spins by Lloyd's formula, with its torques and Hessian.

    E(s) − E(s⁰) = (1/π) Im ∫ dε ln det(1 − G⁰ Δt),      Δt_i = t_i(s_i) − t_i(s_i⁰),

where G⁰ is the structural Green's function among the magnetic sites in the self-consistent directions s⁰.
It already holds the host and the environment, so the determinant is only as large as the magnetic sites.
"""

from collections.abc import Callable

import numpy as np

from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.cluster.medium import Medium
from spinkkr.abinitio.green import elimination, turning
from spinkkr.abinitio.scattering.single_site import Scatterers
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.energy import Walker
from spinkkr.core.errors import ConvergenceError, InputError
from spinkkr.core.parallel import parallel_map, serial_blas, thread_count
from spinkkr.core.spins import tangent_frames, unit_spins

_REFRESH_INTERVAL = 2000  # accepted moves after which a walker recomputes G, against drift
_MOST_HALVINGS = 12
_THREADED_SIZE = 100  # smaller matrices take less time than starting threads
_LONGEST_RUN = 4  # contour points of large matrices that are held at once


class BandEnergy:
    """This `Energy` follows the magnetic force theorem: potentials are frozen, and its zero is at `spins`.

    A solved cluster makes it from the `medium` around it, its `scatterers` and their `moments_muB`.
    """

    def __init__(
        self, medium: Medium, scatterers: Scatterers, spins: FloatArray, moments_muB: FloatArray
    ) -> None:
        self.spins, self.moments_muB = spins.copy(), moments_muB.copy()
        contour, count = medium.contour, len(spins)
        self._size = 2 * (scatterers.lmax + 1) ** 2
        self._weights = turning.energy_weights(contour)

        def fold(point: int) -> tuple[ComplexArray, ComplexArray]:
            t = scatterers.at(contour.energies[point]).t
            return medium.green_among_first(count, point, t), medium.symmetry.spread_matrices(t)[:count]

        self._green, self._t = (np.array(column) for column in zip(*contour.map(fold), strict=True))
        self._t_along_z = turning.t_along_z(self._t, spins)

    def energy(self, spins: FloatArray) -> float:
        """Return the band energy in meV of the unit vectors `spins`, shape (n, 3)."""
        spins = self._checked(spins)
        changes = self._t_at(spins) - self._t
        blocks = self._by_energy(
            lambda points: elimination.fold(self._green[points], changes[points], 0, len(spins))[0]
        )
        return self._turning_energy(0, blocks, changes, self.spins, spins)

    def gradient(self, spins: FloatArray) -> FloatArray:
        """Return ∂E/∂s_i at `spins` in meV, perpendicular to s_i. The torque is −s_i × this."""
        spins = self._checked(spins)
        changes = self._t_at(spins) - self._t
        return self._gradient(spins, self._blocks(changes)[1], changes)

    def energy_and_gradient(self, spins: FloatArray) -> tuple[float, FloatArray]:
        """Return `energy` and `gradient` of `spins` for the cost of the second."""
        spins = self._checked(spins)
        changes = self._t_at(spins) - self._t
        in_sequence, last = self._blocks(changes)
        energy = self._turning_energy(0, in_sequence, changes, self.spins, spins)
        return energy, self._gradient(spins, last, changes)

    def hessian(self, spins: FloatArray) -> FloatArray:
        """Return the second derivatives at `spins` in meV, in the frames of `tangent_frames`."""
        spins = self._checked(spins)
        t = self._t_at(spins)

        def at(points: slice) -> ComplexArray:
            each = zip(self._green_at(points, t), t[points], strict=True)
            return np.array([turning.hessian_traces(green[None], here, spins) for green, here in each])

        return -np.tensordot(self._weights, self._by_energy(at), 1).imag

    def walker(self, spins: FloatArray) -> Walker:
        """Return a walker that starts at `spins`, and turns single spins by low-rank updates."""
        return _Walker(self, self._checked(spins))

    def _checked(self, spins: FloatArray) -> FloatArray:
        return unit_spins(spins, len(self.spins))

    def _blocks(self, changes: ComplexArray) -> ComplexArray:
        blocks = self._by_energy(
            lambda points: elimination.in_sequence_and_last(self._green[points], changes[points])
        )
        return np.ascontiguousarray(blocks.swapaxes(0, 1))

    def _gradient(self, spins: FloatArray, blocks: ComplexArray, changes: ComplexArray) -> FloatArray:
        """Return the gradient, from each site's block of G when all the others have turned."""
        t, on_site = self._t + changes, _turned(blocks, changes)
        commutators = np.einsum("e,eiab->iab", self._weights, t @ on_site - on_site @ t)
        return np.cross(turning.by_rotation(commutators), spins)  # turning about n moves s along n × s

    def _t_at(self, spins: FloatArray, sites: slice = slice(None)) -> ComplexArray:
        return turning.t_along(self._t_along_z[:, sites], spins)

    def _green_at(self, points: slice, t: ComplexArray) -> ComplexArray:
        return turning.green_after(self._green[points], t[points] - self._t[points])

    def _by_energy(self, function: Callable[[slice], ComplexArray]) -> ComplexArray:
        """Return `function` of runs of contour points, joined: one run for small matrices, else many."""
        points = length = len(self._weights)
        if self._green.shape[1] >= _THREADED_SIZE:
            length = min(max(points // (2 * thread_count()), 1), _LONGEST_RUN)
        runs = [slice(first, first + length) for first in range(0, points, length)]
        return np.concatenate(parallel_map(function, runs))

    def _turning_energy(
        self,
        first: int,
        blocks: ComplexArray,
        changes: ComplexArray,
        starts: FloatArray,
        ends: FloatArray,
        depth: int = 0,
    ) -> float:
        """Return the energy of turning the spins from `first` on, given each one's block of G before its
        turn.

        The phase of each determinant is followed down the contour from its start, where it is near zero. If
        it moves too fast for that, the turn is made in two halves.
        """
        determinants = elimination.determinants(np.ascontiguousarray(blocks), np.ascontiguousarray(changes))
        steps = np.angle(determinants)
        steps[1:] = np.angle(determinants[1:] / determinants[:-1])
        energies = (self._weights @ (np.log(np.abs(determinants)) + 1j * steps.cumsum(axis=0))).imag
        for index in np.flatnonzero(np.abs(steps).max(axis=0) > turning.SAFE_PHASE_STEP).tolist():
            if depth == _MOST_HALVINGS:
                raise ConvergenceError(
                    "The phase in Lloyd's formula cannot be followed along the contour. Raise "
                    "method.contour_points, or refine the k-mesh."
                )
            site, one = first + index, slice(index, index + 1)
            start, end, green = starts[one], ends[one], blocks[:, one]
            middle = start + end if np.vdot(start, end) > -0.99 else tangent_frames(start)[:, 0]
            middle = middle / np.linalg.norm(middle)
            part = np.diff(self._t_at(np.vstack([start, middle]), slice(site, site + 1)), axis=1)
            halfway, rest = _turned(green, part), changes[:, one] - part
            energies[index] = self._turning_energy(site, green, part, start, middle, depth + 1)
            energies[index] += self._turning_energy(site, halfway, rest, middle, end, depth + 1)
        return float(energies.sum())


def _turned(blocks: ComplexArray, changes: ComplexArray) -> ComplexArray:
    """Return each block of G after the change at its own site."""
    turned, size = blocks.copy(), blocks.shape[-1]
    elimination.turn(turned.reshape(-1, size, size), changes.reshape(-1, size, size), 0)
    return turned


class _Walker:
    """This walker keeps G at every contour point: a trial needs one site's block, and a move is a low-rank
    update.
    """

    def __init__(self, band: BandEnergy, spins: FloatArray) -> None:
        self._band, self.spins, self._accepted = band, spins, 0
        self._proposal: tuple[int, FloatArray, ComplexArray] | None = None
        self._refresh()

    def _refresh(self) -> None:
        self._t = self._band._t_at(self.spins)
        self._green = self._band._by_energy(lambda points: self._band._green_at(points, self._t))
        self._blocks = diagonal_blocks(self._green, self._band._size)

    def propose(self, site: int, direction: FloatArray) -> float:
        if not 0 <= site < len(self.spins):
            raise InputError("site", f"site {site} does not exist", f"Use sites 0 to {len(self.spins) - 1}")
        one, end = slice(site, site + 1), np.array([direction], dtype=float)
        change = self._band._t_at(end, one) - self._t[:, one]
        self._proposal = site, end[0], np.ascontiguousarray(change[:, 0])
        return self._band._turning_energy(site, self._blocks[:, one], change, self.spins[one], end)

    def accept(self) -> None:
        if self._proposal is None:
            raise InputError("accept", "there is no proposal", "Call propose first")
        (site, direction, change), self._proposal = self._proposal, None
        self.spins[site] = direction
        self._t[:, site] += change
        self._accepted += 1
        if self._accepted % _REFRESH_INTERVAL == 0:
            self._refresh()
            return
        with serial_blas():
            elimination.turn(self._green, change, site)

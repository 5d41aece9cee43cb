"""The band energy of a periodic magnetic cell by Lloyd's formula, with its torques and Hessian.

    E(s) − E(s⁰) = (1/π) Im ∫ dε ⟨ln det(1 − G⁰(K) Δt)⟩,

with the mean over the whole zone of the supercell, since the spins may have no symmetry. G⁰(K) among the
spins is folded from that of the host's own cell, and kept.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.contour import spread_over_runs
from spinkkr.abinitio.green import elimination, turning
from spinkkr.abinitio.green.equation import PathOperator
from spinkkr.abinitio.green.host import Host
from spinkkr.abinitio.green.zone import divisions_at
from spinkkr.abinitio.structure.lattice import Pairs
from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray
from spinkkr.core.capacity import LIBRARY_BYTES, require_memory
from spinkkr.core.energy import RecomputingWalker, Walker
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import unit_spins

_RUN_BYTES = 2**22
# A rough mesh has this share of the divisions at every energy. It starts from a point of no symmetry, in
# units of its spacing: of a mesh through Γ, most points repeat what others tell.
_ROUGH_SHARE, _ROUGH_OFFSET = 2 / 3, np.array([0.13, 0.37, 0.29])


class PeriodicBandEnergy:
    """This `Energy` follows the magnetic force theorem: potentials are frozen, and its zero is at `spins`."""

    def __init__(
        self,
        host: Host,
        sites: IntArray,
        moments_muB: FloatArray,
        supercell: IntArray,
        mesh_share: float,
        is_rough: bool = False,
    ) -> None:
        lattice, contour = host.lattice, host.contour
        repeats = supercell[: len(lattice.vectors)]
        cells = np.indices(tuple(repeats)).reshape(len(repeats), -1).T
        positions = (cells @ lattice.vectors)[:, None] + lattice.positions[sites]
        self.spins = np.tile(host.spheres.directions[sites], (len(cells), 1))
        self.moments_muB, self._weights = np.tile(moments_muB, len(cells)), turning.energy_weights(contour)
        self._size = size = 2 * (host.settings.lmax + 1) ** 2
        self._length = max(1, _RUN_BYTES // (16 * (len(self.spins) * size) ** 2))

        first, second = sites[np.indices((len(sites),) * 2).reshape(2, -1)]
        equation = host.equation(Pairs(first, second, lattice.positions[first] - lattice.positions[second]))
        finest = mesh_share * host.finest_mesh
        share = _ROUGH_SHARE if is_rough else 1.0
        self._offset = _ROUGH_OFFSET[: len(repeats)] if is_rough else np.zeros(len(repeats))
        meshes = (divisions_at(lattice, finest, each, np.zeros((1, 3))) for each in contour.clearances)
        self._meshes = [np.ceil(share * mesh / repeats - 1e-9).astype(int) for mesh in meshes]
        stored = 16.0 * sum(mesh.prod() for mesh in self._meshes) * (len(self.spins) * size) ** 2
        require_memory(
            1.5 * stored + LIBRARY_BYTES, "supercell", "Use fewer cells or elements, or a coarser k-mesh"
        )

        t = contour.map(lambda point: host.medium_t(host.scatterers.at(contour.energies[point])))

        @cache
        def paths(point: int) -> PathOperator:
            return host.paths(contour.energies[point], t[point], equation)

        def fold(point: int, fractions: FloatArray) -> ComplexArray:
            kpoints = ((fractions[:, None] + cells) / repeats) @ lattice.reciprocal
            blocks = paths(point).resolve(kpoints.reshape(-1, 3))
            blocks = blocks.reshape(*kpoints.shape[:2], len(sites), len(sites), size, size)
            phases = np.exp(1j * np.einsum("kgx,cix->kgci", kpoints, positions))
            between = np.einsum("kgci,kgdj->kijcdg", phases, phases.conj()) / len(cells)
            by_fold = np.moveaxis(blocks, 1, 3).reshape(*between.shape[:3], len(cells), -1)
            folded = between.reshape(*between.shape[:3], -1, len(cells)) @ by_fold
            folded = folded.reshape(*between.shape[:5], size, size).transpose(0, 3, 1, 5, 4, 2, 6)
            return np.ascontiguousarray(folded.reshape(len(fractions), len(self.spins) * size, -1))

        points = [self._places(mesh) / mesh for mesh in self._meshes]
        runs = [np.split(each, range(self._length, len(each), self._length)) for each in points]
        with progress_bar("the Green's function of the magnetic cell"):
            self._green = spread_over_runs(fold, runs)  # for each energy, in runs of K-points
        self._t = np.tile(np.array(t)[:, sites], (1, len(cells), 1, 1))
        self._t_along_z = turning.t_along_z(self._t, self.spins)

    def energy(self, spins: FloatArray) -> float:
        """Return the band energy of the supercell in meV.

        Spins turn one at a time. Each phase is followed down the contour, from the nearest K of the energy
        before. Where it has moved too far for that, it is the sum of the principal phases of the eigenvalues:
        that is the branch of a t which changes in a straight line, and on such a line no level leaves the
        real axis.
        """
        changes = turning.t_along(self._t_along_z, unit_spins(spins, len(self.spins))) - self._t

        def turn(point: int, green: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
            each = np.tile(changes[point], (len(green), 1, 1, 1))
            blocks = elimination.fold(green, each, 0, len(self.spins))[0]
            return blocks, elimination.determinants(blocks, each)

        total, phases, before = 0.0, np.zeros((1, len(self.spins))), np.ones_like(self._meshes[0])
        turned = spread_over_runs(turn, self._green)
        for point, (mesh, runs) in enumerate(zip(self._meshes, turned, strict=True)):
            determinants = np.concatenate([found for _, found in runs])
            nearest = np.rint(self._places(mesh) * before / mesh - self._offset).astype(int)
            expected = phases[np.ravel_multi_index(tuple(nearest.T), before, mode="wrap")]
            steps = np.angle(determinants * np.exp(-1j * expected))
            phases, before = expected + steps, mesh
            for k, site in np.argwhere(np.abs(steps) > turning.SAFE_PHASE_STEP):
                block = runs[k // self._length][0][k % self._length, site]
                phases[k, site] = np.angle(1 - np.linalg.eigvals(changes[point, site] @ block)).sum()
            logarithm = (np.log(np.abs(determinants)) + 1j * phases).sum() / len(phases)
            total += (self._weights[point] * logarithm).imag
        return float(total)

    def gradient(self, spins: FloatArray) -> FloatArray:
        """Return ∂E/∂s_i in meV, perpendicular to s_i."""
        spins = unit_spins(spins, len(self.spins))
        t = turning.t_along(self._t_along_z, spins)

        def commutators(point: int, green: ComplexArray) -> ComplexArray:
            own = diagonal_blocks(turning.green_after(green, t[point] - self._t[point]), self._size).sum(
                axis=0
            )
            return t[point] @ own - own @ t[point]

        return np.cross(turning.by_rotation(self._integral(commutators)), spins)

    def hessian(self, spins: FloatArray) -> FloatArray:
        """Return the second derivatives in meV, in the frames of `tangent_frames`."""
        spins = unit_spins(spins, len(self.spins))
        t = turning.t_along(self._t_along_z, spins)

        def traces(point: int, green: ComplexArray) -> ComplexArray:
            return turning.hessian_traces(
                turning.green_after(green, t[point] - self._t[point]), t[point], spins
            )

        return -self._integral(traces).imag

    def walker(self, spins: FloatArray) -> Walker:
        """A cell has few spins, so a low-rank update would save little: each trial is a whole energy."""
        return RecomputingWalker(self, unit_spins(spins, len(self.spins)))

    def _places(self, mesh: IntArray) -> FloatArray:
        """Return the K-points of a mesh, in units of its spacing."""
        return np.indices(tuple(mesh)).reshape(len(mesh), -1).T + self._offset

    def _integral(self, function: Callable[[int, ComplexArray], ComplexArray]) -> ComplexArray:
        each = zip(spread_over_runs(function, self._green), self._meshes, strict=True)
        return np.tensordot(self._weights, [np.sum(runs, axis=0) / mesh.prod() for runs, mesh in each], 1)

"""A lattice's model beside the band energy, on blocks that are cut from the states of a result.

The model is exact for small turns from the self-consistent order. The band energy is affordable only for a
few spins, so each block is repeated periodically: that keeps the angles between its neighbours.
"""

from functools import cached_property

import numpy as np

from spinkkr.abinitio.periodic.band_energy import PeriodicBandEnergy
from spinkkr.abinitio.periodic.cell import PeriodicSpins
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.mapping.doubts.findings import Finding
from spinkkr.mapping.periodic.probe import probe_energy, probe_supercell, torque_on_finer_mesh
from spinkkr.mapping.quality import percent, scattered
from spinkkr.spinmodels import SpinModel

_THERMAL_BLOCKS, _STATIC_BLOCKS, _CANDIDATE_BLOCKS = 8, 4, 4096
_HARMONIC_DEG = 25.0  # between neighbours; up to this the terms beyond the model's stay below a few per cent
_SMALL_TURNS, _SMALL_TURN_DEG = 2, 10.0
_LEAST_ENERGY_MEV, _LEAST_ANISOTROPY_MEV = 1.0, 2e-3  # for each spin; the meshes resolve no less

_NO_REMEDY = "There is no remedy yet: it takes couplings of disordered local moments."
_OTHER_ORDER = (
    "Solve this order self-consistently (bulk.spins, or the spin of the overlayers, in a cell that holds "
    "it), and map that. There is no remedy yet for an order that needs a large cell."
)


class LatticeJudge:
    """This tests a lattice's `model`, of any supercell. A state is given as [cell, cell, cell, site, 3]."""

    def __init__(self, model: SpinModel, cell: PeriodicSpins, has_induced: bool) -> None:
        self._lacks_couplings = has_induced and not cell.solved.host.magnetic_faces
        self._cell, self._order = cell, cell.order
        self._model = model.replace(
            supercell=(1, 1, 1), periodic=cell.periodic, field_T=(0, 0, 0), dipolar=False, pinned=()
        )
        self._probes: dict[bytes, tuple[SpinModel, PeriodicBandEnergy, float]] = {}

    def thermal(self, state: FloatArray, temperature_K: float) -> list[Finding]:
        """The blocks hold short waves alone, so their error tells of a doubt, but not which way Tc moves."""
        if np.sqrt(np.mean(self._bends_deg(state) ** 2)) < _HARMONIC_DEG:
            return []
        supercell = probe_supercell(self._cell)
        model, band, correction = self._probe(supercell)
        blocks = _blocks(state, supercell, _THERMAL_BLOCKS)
        own, exact = _gradients(model, blocks), correction * _gradients(band, blocks)
        error = float(np.linalg.norm(own - exact) / np.linalg.norm(own))
        fault = (
            f"The couplings are those of the ordered state, and on the states at {temperature_K:.4g} K they "
            f"miss the electrons' torques by {percent(error, 0)}. So the averages there, and a critical "
            "temperature, are those of the model and may be far from those of the electrons."
        )
        return [Finding("torques", error, fault, _NO_REMEDY)]

    def static(self, state: FloatArray) -> list[Finding]:
        """Judge the energy above the self-consistent order, of the blocks that are the least like it."""
        if (bend := self._bends_deg(state).max()) < _HARMONIC_DEG:
            return []
        variation = np.array([np.abs(np.diff(state, axis=axis)).max(initial=0) for axis in range(3)])
        supercell = probe_supercell(self._cell, variation)
        order, blocks = (
            np.tile(self._order, (supercell.prod(), 1)),
            _blocks(state, supercell, _CANDIDATE_BLOCKS),
        )
        unlike = np.abs(_angles_deg(blocks) - _angles_deg(order)).max(axis=(1, 2))
        start = f"Neighbours are up to {bend:.0f}° from their angle in the self-consistent order"
        if unlike.max() < _HARMONIC_DEG:
            fault = (
                f"{start}, about which the model was expanded, and the cell is too large to test it there."
            )
            return [Finding("energies", 1.0, fault, _OTHER_ORDER)]
        blocks = blocks[np.argsort(-unlike, kind="stable")[:_STATIC_BLOCKS]]
        model, band, correction = self._probe(supercell)
        own = np.array([model.energy(block) - model.energy(order) for block in blocks]) / len(order)
        exact = correction * np.array([band.energy(block) for block in blocks]) / len(order)
        worst = np.abs(own - exact).argmax()
        error = abs(own[worst] - exact[worst]) / max(np.abs(exact).max(), _LEAST_ENERGY_MEV)
        fault = (
            f"{start}. A block of such spins lies {own[worst]:+.3g} meV a spin from that order in the "
            f"model, but {exact[worst]:+.3g} meV for the electrons."
        )
        return [Finding("energies", error, fault, _OTHER_ORDER)]

    @cached_property
    def anisotropy(self) -> list[Finding]:
        """This judges the torque halfway between the easy and the hard axis, which is their difference in
        energy.
        """
        host, signs = self._cell.solved.host, np.sign(self._order @ self._cell.solved.axis)
        if host.magnetic_faces or host.spheres.common_axis() is None:
            return []
        pairs = self._model.terms["pairs"]
        tensor = np.tensordot(signs[pairs.sites].prod(axis=1), pairs.values, 1) + self._model.onsite_meV.sum(
            axis=0
        )
        energies, (easy, _, hard) = (found := np.linalg.eigh(tensor + tensor.T))[0] / 2, found[1].T
        if (own := np.ptp(energies)) < _LEAST_ANISOTROPY_MEV * len(signs):
            return []
        finer = torque_on_finer_mesh(self._cell, (easy + hard) / np.sqrt(2)) @ np.cross(easy, hard)
        key = self._cell.kmesh_key
        fault = f"The model's anisotropy of {own:.3g} meV a cell becomes {finer:.3g} meV on a finer k-mesh."
        return [
            Finding("mesh_anisotropy", abs(finer / own - 1), fault, f"Raise method.{key} until it settles.")
        ]

    def _bends_deg(self, state: FloatArray) -> FloatArray:
        """Return how far each angle between near neighbours is from that in the self-consistent order."""
        pairs = self._model.pairs()
        nearest = np.full(self._model.basis_count, np.inf)
        for pair in pairs:
            nearest[[pair.i, pair.j]] = nearest[[pair.i, pair.j]].clip(max=pair.distance_A)
        bends, shape = [np.zeros(1)], state.shape[:3]
        for i, j, cell, distance_A, *_ in pairs:
            # Half as far again takes in the bonds between the layers of a layered crystal.
            if distance_A > 1.5 * nearest[[i, j]].max():
                continue
            partners = np.roll(state[..., j, :], np.negative(cell), (0, 1, 2))
            # Opposite edges may be open, or lie on the two sides of a wall.
            inside = tuple(
                slice(max(-step, 0), length - max(step, 0)) if abs(step) < length else slice(None)
                for step, length in zip(cell, shape, strict=True)
            )
            cosines = (state[..., i, :] * partners).sum(axis=-1)[inside]
            angles = np.arccos(np.append(cosines, self._order[i] @ self._order[j]).clip(-1, 1))
            bends.append(np.degrees(np.abs(angles[:-1] - angles[-1])))
        return np.concatenate(bends)

    def _probe(self, supercell: IntArray) -> tuple[SpinModel, PeriodicBandEnergy, float]:
        """Return the model and the band energy of a supercell, and the factor that makes the two comparable.

        The band energy lacks the couplings through induced moments. Where these are large, it is scaled to
        agree with the model for small turns.
        """
        if (key := supercell.tobytes()) not in self._probes:
            correction = 1.0
            model, band = self._model.replace(supercell=supercell), probe_energy(self._cell, supercell)
            if self._lacks_couplings:
                states = scattered(band.spins, _SMALL_TURN_DEG, _SMALL_TURNS, np.random.default_rng(0))
                own, exact = _gradients(model, states), _gradients(band, states)
                correction = float(np.linalg.norm(own) / np.linalg.norm(exact))
            self._probes[key] = model, band, correction
        return self._probes[key]


def _gradients(energy: SpinModel | PeriodicBandEnergy, configurations: FloatArray) -> FloatArray:
    return np.array([energy.gradient(spins) for spins in configurations])


def _angles_deg(spins: FloatArray) -> FloatArray:
    return np.degrees(np.arccos((spins @ spins.swapaxes(-1, -2)).clip(-1, 1)))


def _blocks(state: FloatArray, supercell: IntArray, most: int) -> FloatArray:
    """Return the spins of up to `most` blocks of cells, from places drawn at random."""
    shape = np.array(state.shape[:3])
    places = (shape - supercell + 1).clip(1)  # no block reaches across an edge, if it fits
    corners = np.random.default_rng(0).permutation(int(places.prod()))[:most]
    offsets = np.indices(tuple(supercell)).reshape(3, 1, -1)
    cells = (np.array(np.unravel_index(corners, tuple(places)))[..., None] + offsets) % shape[:, None, None]
    return state[tuple(cells)].reshape(len(corners), -1, 3)

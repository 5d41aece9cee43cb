"""The preconditioner: a model of how the electrons would screen a change of potential.

Each sphere has a few modes. In the first it takes up charge at the Fermi level, which other spheres feel
through the Madelung matrix. In the others its valence charge moves inwards or outwards, at the cost of one
mean excitation energy. Solving this small linear model removes the sloshing of charge between spheres, and
between the d shell and the rim. It changes how fast the iteration converges, never its result.
"""

import numpy as np
import scipy.linalg

from spinkkr.abinitio.scf.density import Valence
from spinkkr.abinitio.scf.electrostatics import Electrostatics
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import FloatArray

_STIFFNESS = 0.8  # Ry; half the mean excitation energy
_RIM_RESPONSE = 2.0  # per Ry; lets spheres without states at the Fermi level take up charge too
_AFTER_EXCHANGE = 0.9  # exchange takes back about a tenth of a sphere's own Hartree potential
_RADIAL_MODES = 3


class Screening:
    """This is the linear model for one iteration.

    Its spheres feel each other's charges, but not their dipoles.

    With `fixed_charge` the level is the Fermi level: it moves so that the cell keeps its electrons.
    """

    def __init__(
        self, spheres: Spheres, valence: Valence, electrostatics: Electrostatics, fixed_charge: bool
    ) -> None:
        mesh, count, madelung = spheres.mesh, len(spheres), electrostatics.madelung[..., 0]
        self._spheres, self._madelung, self._fixed_charge = spheres, madelung, fixed_charge
        x, charge = mesh.r / spheres.radii[:, None], np.abs(valence.charge) + 1e-9
        at_fermi = np.abs(valence.fermi_charge) + _RIM_RESPONSE * charge[:, -1:] * x**2
        self.states = mesh.integral(at_fermi)
        powers = np.array([x**power for power in range(1, _RADIAL_MODES + 1)])
        powers -= (mesh.integral(powers * charge) / mesh.integral(charge))[..., None]
        modes = np.array([at_fermi / self.states[:, None], *(powers * charge)])

        self._on_potential = (modes * mesh.weights).swapaxes(0, 1)
        self._on_field = valence.fermi_magnetization * mesh.weights / self.states[:, None]
        self._hartree = _AFTER_EXCHANGE * np.stack([mesh.hartree(mode) for mode in modes], axis=1)
        own = self._on_potential @ self._hartree.swapaxes(1, 2)
        own[:, 0, 0] += 1 / self.states
        own[:, 1:, 1:] += _STIFFNESS * self._on_potential[:, 1:] @ powers.transpose(1, 2, 0)
        hardness = scipy.linalg.block_diag(*own)
        hardness[:: len(modes), :: len(modes)] += madelung[:count]
        if fixed_charge:
            charged = np.tile(np.eye(len(modes))[0], count)
            hardness = np.block([[hardness, -charged[:, None]], [charged, 0]])
        self._softness = np.linalg.inv(hardness)[:, : count * len(modes)]

    def shifts(self, potential: FloatArray) -> FloatArray:
        """Return how far a change of V moves the states at each site's Fermi level."""
        return (potential * self._on_potential[:, 0]).sum(axis=-1)

    def screen(
        self, potential: FloatArray, field: FloatArray, level: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return what remains of changes of V and of the level, for a batch along the first axis."""
        batch, count = potential.shape[:2]
        forces = -np.einsum("bir,imr->bim", potential, self._on_potential)
        forces[..., 0] -= np.einsum("bir,ir->bi", field, self._on_field)
        answer = forces.reshape(batch, -1) @ self._softness.T
        amplitudes = answer[:, : forces[0].size].reshape(forces.shape)
        spread = amplitudes[..., 0] @ self._madelung.T
        potential = potential + np.einsum("bim,imr->bir", amplitudes, self._hartree) + spread[:, :count, None]
        if self._fixed_charge:
            rim = self._spheres.rim_mean(potential[..., -1])
            return potential - rim[:, None, None], level + answer[:, -1] - rim
        return potential, level + spread[:, count:].sum(axis=1)

"""What a lattice's model is tested on: the band energy of a small supercell, and a torque on a finer mesh."""

import numpy as np
from scipy.spatial.transform import Rotation

from spinkkr.abinitio.periodic.band_energy import PeriodicBandEnergy
from spinkkr.abinitio.periodic.cell import PeriodicSpins
from spinkkr.abinitio.periodic.curvatures import curvatures
from spinkkr.core.arrays import FloatArray, IntArray

_MOST_SPINS = 4
_FINER = 1.5
_MESH = {3: 12, 2: 24}  # before the rough mesh thins it out, in three and in two dimensions


def probe_supercell(cell: PeriodicSpins, urgency: FloatArray | None = None) -> IntArray:
    """Double lattice vectors while the spins stay few: the most urgent first, or else the shortest."""
    vectors, supercell = cell.solved.host.lattice.vectors, np.ones(3, int)
    keys = np.linalg.norm(vectors, axis=1) if urgency is None else -urgency[: len(vectors)]
    for axis in np.argsort(keys.round(6), kind="stable"):
        supercell[axis] += 2 * supercell.prod() * len(cell.sites) <= _MOST_SPINS
    return supercell


def probe_energy(cell: PeriodicSpins, supercell: IntArray) -> PeriodicBandEnergy:
    """Return the band energy on a rough mesh.

    Its torques on disordered spins are within about 5% of those on a fine one.
    """
    host = cell.solved.host
    share = _MESH[len(host.lattice.vectors)] / getattr(host.settings, cell.kmesh_key)
    return cell.band_energy(supercell, min(1.0, share), is_rough=True)


def torque_on_finer_mesh(cell: PeriodicSpins, direction: FloatArray) -> FloatArray:
    """Return ∂E of one cell by the rotation vector of all moments, in meV, with the largest along
    `direction`.
    """
    host, key = cell.solved.host, cell.kmesh_key
    host = host.with_settings(**{key: round(_FINER * getattr(host.settings, key))})
    turn = Rotation.align_vectors(direction, cell.solved.axis)[0].as_matrix()
    return curvatures(host.turned(turn)).by_rotation.sum(axis=0)

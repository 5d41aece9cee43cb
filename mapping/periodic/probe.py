"""The band energy of a small supercell on a coarse mesh, on which a lattice's model is tested."""

import numpy as np

from spinkkr.abinitio import MagneticCell
from spinkkr.abinitio.periodic.band_energy import PeriodicBandEnergy
from spinkkr.core.arrays import FloatArray, IntArray

_MOST_SPINS = 4
_MESH = {3: 12, 2: 24}  # before the rough mesh thins it out, in three and in two dimensions


def probe_supercell(cell: MagneticCell, urgency: FloatArray | None = None) -> IntArray:
    """Doubles lattice vectors while the spins stay few: the most urgent first, or else the shortest."""
    vectors, supercell = cell._host._lattice.vectors, np.ones(3, int)
    keys = np.linalg.norm(vectors, axis=1) if urgency is None else -urgency[: len(vectors)]
    for axis in np.argsort(keys.round(6), kind="stable"):
        supercell[axis] += 2 * supercell.prod() * len(cell._spins.sites) <= _MOST_SPINS
    return supercell


def probe_energy(cell: MagneticCell, supercell: IntArray) -> PeriodicBandEnergy:
    """Its torques on disordered spins are within about 5% of those on a fine mesh."""
    settings, dimensions = cell._host._settings, len(cell._host._lattice.vectors)
    finest = settings.bulk_kmesh if dimensions == 3 else settings.surface_kmesh
    return cell._band_energy(supercell, min(1.0, _MESH[dimensions] / finest), is_rough=True)

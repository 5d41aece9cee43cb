"""What a lattice's model is tested on: the band energy of a small supercell, and a torque on a finer mesh."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from spinkkr.abinitio import MagneticCell
from spinkkr.abinitio.periodic.band_energy import PeriodicBandEnergy
from spinkkr.abinitio.periodic.curvatures import curvatures
from spinkkr.core.arrays import FloatArray, IntArray

_MOST_SPINS = 4
_FINER = 1.5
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


def torque_on_finer_mesh(cell: MagneticCell, direction: FloatArray) -> FloatArray:
    """∂E of one cell by the rotation vector of all moments, in meV, with the largest along `direction`."""
    host, settings = copy(cell._host), cell._host._settings
    key = "bulk_kmesh" if cell._spins.periodic[2] else "surface_kmesh"
    finer: dict[str, Any] = {key: round(_FINER * getattr(settings, key))}
    host._settings = replace(settings, **finer)
    turn = Rotation.align_vectors(direction, host._axis)[0].as_matrix()
    return curvatures(host._turned(turn)).by_rotation.sum(axis=0)

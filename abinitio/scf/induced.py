"""The axes of moments that sites have only through their neighbours."""

from dataclasses import replace

import numpy as np

from spinkkr.abinitio.spheres import Spheres
from spinkkr.abinitio.structure.lattice import Lattice
from spinkkr.core.arrays import BoolArray

# μB. A smaller moment is taken as induced by the neighbours, not as the site's own.
INDUCED_MOMENT = 0.2
_DECAY = 2.0  # per bohr, of a neighbour's say in the axis
_CANCELLED = 0.1


def with_induced_axes(
    lattice: Lattice, spheres: Spheres, induced: BoolArray
) -> tuple[Spheres, BoolArray, BoolArray | None]:
    """Return the spheres with no field on the `induced` sites, and an axis for each that keeps the symmetry.

    Also which sites may be polarised, and which axes are then to follow their moments: none if the order is
    collinear. Where non-collinear neighbours cancel, no axis would keep the symmetry, so no field may grow.
    """
    spheres = replace(spheres, field=spheres.field * ~induced[:, None], directions=spheres.directions.copy())
    moments, polarisable = spheres.moment_directions(), np.ones(len(spheres), bool)
    if (axis := spheres.common_axis()) is not None:
        spheres.directions[induced & axis.any()] = axis
        return spheres, polarisable, None
    for site in np.flatnonzero(induced):
        nearest = lattice.nearest_distances[site, spheres.polarised].min()
        others, vectors = lattice.neighbours(lattice.positions[site], nearest + 8 / _DECAY)
        weights = np.exp(_DECAY * (nearest - np.linalg.norm(vectors, axis=1))) * spheres.polarised[others]
        mean = weights @ moments[others] / weights.sum()
        polarisable[site] = np.linalg.norm(mean) > _CANCELLED
        if polarisable[site]:
            spheres.directions[site] = mean / np.linalg.norm(mean)
    return spheres, polarisable, induced & polarisable

"""An estimate of the memory that a calculation needs, made before it starts."""

import numpy as np

from spinkkr.abinitio.atom.mesh import RadialMesh
from spinkkr.abinitio.contour import semicircle
from spinkkr.abinitio.geometry.cluster import ClusterSites
from spinkkr.abinitio.geometry.crystal import Crystal
from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.green.decimation import WrittenOut
from spinkkr.abinitio.green.host import divides_kpoints
from spinkkr.abinitio.green.zone import divisions_at
from spinkkr.abinitio.method import Settings
from spinkkr.core import ranks
from spinkkr.core.capacity import LIBRARY_BYTES, require_memory
from spinkkr.core.parallel import thread_count

_COMPLEX = 16  # bytes
_REMEDIES = {
    "bulk": "Use a smaller cell, or lmax = 2",
    "surface": "Lower method.surface_kmesh, method.lmax or the number of layers",
    "cluster": "Use fewer atoms or environment_shells, or lower method.lmax or method.contour_points",
}


def check_memory(
    settings: Settings, crystal: Crystal, stack: Stack | None = None, sites: ClusterSites | None = None
) -> None:
    """Refuse a calculation whose most demanding stage would not fit."""
    needs = stage_bytes(settings, crystal, stack, sites)
    place = max(needs, key=lambda stage: needs[stage])
    require_memory(needs[place], place, _REMEDIES[place])


def stage_bytes(
    settings: Settings, crystal: Crystal, stack: Stack | None = None, sites: ClusterSites | None = None
) -> dict[str, float]:
    """Return the peak of the process in each stage."""
    points, size = settings.contour_points, 2 * (settings.lmax + 1) ** 2
    threads, rank_count = thread_count(), ranks.place()[1]
    by_energy = min(threads, points)
    # Where k-points are divided too, a rank holds the waves of all its energies at once.
    in_hand = -(-points // rank_count) if divides_kpoints(points, threads * rank_count) else threads

    def spheres(count: int, energies: int = in_hand) -> float:
        """Count the radial waves at the energies in hand, and the densities at all of them."""
        return _COMPLEX * count * RadialMesh.points * (18 * size * energies + 6 * points + 32)

    def matrix(count: int) -> float:
        return _COMPLEX * float(count * size) ** 2

    cell = len(crystal.numbers)
    needs = {"bulk": spheres(cell) + 24 * threads * matrix(cell)}
    if stack is not None:
        width, lattice = int(WrittenOut(stack, crystal.reference).principal.max()), stack.lattice()
        clearances = semicircle(-0.5, 0.7, points).clearances
        mesh = sum(
            divisions_at(lattice, settings.surface_kmesh * stack.mesh_share, each, np.zeros((1, 3))).prod()
            for each in clearances
        )
        # Four operations survive on every face unless the moments point off the axes.
        kept = mesh / 4 * matrix(width) * (1 if settings.spin_orbit else 0.5) * (1 if stack.has_vacuum else 2)
        needs["surface"] = spheres(len(lattice)) + kept + 8e6 * threads * len(lattice) / width
    if sites is not None:
        stored = points * (matrix(len(sites)) + 2 * matrix(len(sites.numbers)))
        needs["cluster"] = spheres(len(sites), by_energy) + stored + 5 * by_energy * matrix(len(sites))
    return {stage: need + LIBRARY_BYTES for stage, need in needs.items()}

"""The description of a cluster, and the host sites that it takes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio.atom.elements import atomic_number
from spinkkr.abinitio.host.crystal import Crystal
from spinkkr.abinitio.host.stack import Stack
from spinkkr.abinitio.structure.lattice import Lattice, Pairs, rounded
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_vector

_MOST_SHELLS = 8
# In cells. The k-mesh must be twice as fine as the cluster is wide.
_WIDEST_ON_SURFACE, _WIDEST_IN_BULK = 200, 50
_SHELL_WIDTH = 1.03  # distances within this ratio are one shell, as in hcp with a real c/a


@dataclass(frozen=True)
class Atom:
    """An atom, or "Vac" for a vacancy, in place of one site of the host, with its moment along `spin`.

    On a surface, `site` = [i, j, n] lies at i·a1 + j·a2 + origin(n) in layer n. In the bulk it lies at
    i·a1 + j·a2 + n·a3 from the cell's first atom, or from the atom that a fourth number names. `spin` is the
    bulk's by default.
    """

    element: str
    site: Sequence[int]
    _: KW_ONLY
    spin: ArrayLike | None = None


@dataclass(frozen=True)
class Cluster:
    """Atoms in a host. The host's sites in `environment_shells` neighbour shells of each are solved too.

    An atom puts most of an electron into its nearest neighbours. If these could not answer, the charge would
    be forced back and halve the moment of a Co island. So the first shell is solved even where
    `environment_shells` is 0; it is then only left out of the results.
    """

    atoms: Sequence[Atom]
    _: KW_ONLY
    environment_shells: int = 1


@dataclass(frozen=True)
class ClusterSites:
    """A checked `Cluster`, in bohr: its own atoms, then its environment."""

    positions: FloatArray
    host_sites: IntArray  # the basis atom or the self-consistent layer that each site belongs to
    numbers: IntArray  # of the own atoms
    directions: FloatArray  # of the own atoms

    def __len__(self) -> int:
        return len(self.positions)

    def pairs(self) -> Pairs:
        first, second = np.indices((len(self),) * 2).reshape(2, -1)
        separations = self.positions[first] - self.positions[second]
        return Pairs(self.host_sites[first], self.host_sites[second], separations)


def sites_of(cluster: Cluster, crystal: Crystal, stack: Stack | None) -> ClusterSites:
    if not len(cluster.atoms):
        raise InputError("cluster.atoms", "the list is empty", "Give at least one atom")
    shells = cluster.environment_shells
    if not isinstance(shells, Integral) or not 0 <= shells <= _MOST_SHELLS:
        remedy = f"Give a whole number from 0 to {_MOST_SHELLS}"
        raise InputError("cluster.environment_shells", f"{shells!r} is not supported", remedy)

    found: dict[bytes, tuple[int, FloatArray]] = {}
    numbers, directions = [], []
    for index, atom in enumerate(cluster.atoms):
        place = f"cluster.atoms[{index}]"
        numbers.append(atomic_number(atom.element, f"{place}.element"))
        host_site, position = _locate(atom.site, f"{place}.site", crystal, stack)
        if (key := rounded(position).tobytes()) in found:
            cause = f"atom {list(found).index(key)} already sits at {list(atom.site)}"
            raise InputError(f"{place}.site", cause, "Move or remove one of the two")
        found[key] = host_site, position
        default = crystal.directions[0 if stack else host_site]
        directions.append(default if atom.spin is None else unit_vector(atom.spin, f"{place}.spin"))

    width = np.ptp([atom.site[:3] for atom in cluster.atoms], axis=0).max()
    if width > (widest := _WIDEST_ON_SURFACE if stack else _WIDEST_IN_BULK):
        remedy = f"Keep them within {widest} cells, or solve them as separate clusters"
        raise InputError("cluster.atoms", f"two atoms are {width} cells apart", remedy)

    solved_shells = max(shells, 1)
    reach = (solved_shells + 1) * crystal.lattice.shortest_distance()
    margin = int(reach / stack.spacing) + 1 if stack else 0
    lattice = stack.lattice(margin) if stack else crystal.lattice
    for index, (_, position) in enumerate(list(found.values())):
        for site, vector in _shells(lattice, position, solved_shells, reach):
            if stack and not 0 <= site - margin < len(stack.numbers):
                place, layer = f"cluster.atoms[{index}].site", site - margin + stack.lowest
                raise _outside(place, "its environment reaches", layer, stack)
            found.setdefault(rounded(position + vector).tobytes(), (site - margin, position + vector))
    host_sites, positions = zip(*found.values(), strict=True)
    return ClusterSites(np.array(positions), np.array(host_sites), np.array(numbers), np.array(directions))


def _shells(
    lattice: Lattice, position: FloatArray, shells: int, reach: float
) -> list[tuple[int, FloatArray]]:
    sites, vectors = lattice.neighbours(position, reach)
    distances, radius = np.linalg.norm(vectors, axis=1), 1e-6
    for _ in range(shells):
        radius = _SHELL_WIDTH * distances[distances > radius].min()
    return list(zip(sites[distances <= radius].tolist(), vectors[distances <= radius], strict=True))


def _locate(site: Sequence[int], place: str, crystal: Crystal, stack: Stack | None) -> tuple[int, FloatArray]:
    indices = np.asarray(site)
    if indices.dtype.kind != "i" or indices.shape not in ([(3,)] if stack else [(3,), (4,)]):
        raise InputError(place, f"{site!r} is not a site", "Give three whole numbers, as in [0, 0, 1]")
    if stack:
        if indices[2] not in stack.layers:
            raise _outside(place, "it lies in", indices[2], stack)
        return indices[2] - stack.lowest, indices[:2] @ stack.vectors + stack.origins(indices[2:])[0]
    basis = indices[3] if len(indices) == 4 else 0
    if not 0 <= basis < len(crystal.numbers):
        remedy = f"Make the fourth number 0 to {len(crystal.numbers) - 1}"
        raise InputError(place, f"the cell has no atom {basis}", remedy)
    return basis, indices[:3] @ crystal.lattice.vectors + crystal.lattice.positions[basis]


def _outside(place: str, what: str, layer: int, stack: Stack) -> InputError:
    low, high = stack.layers[[0, -1]]
    key, more = ("substrate_layers", low - layer) if layer < low else ("vacuum_layers", layer - high)
    cause = f"{what} layer {layer}, but the surface is solved for layers {low} to {high}"
    return InputError(place, cause, f"Raise surface.{key} by {more}, or move the atom")

"""The description of a cluster, and the host sites that it takes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio.arguments import array_of, require_kind, require_list
from spinkkr.abinitio.atom.elements import atomic_number
from spinkkr.abinitio.geometry.crystal import Crystal
from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.structure.lattice import Lattice, Pairs, rounded
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_vector

_AN_ATOM = 'Atom("Fe", [0, 0, 1])'
_MOST_SHELLS = 8
# In cells. The k-mesh must be twice as fine as the cluster is wide.
_WIDEST_ON_SURFACE, _WIDEST_IN_BULK = 200, 50
_SHELL_WIDTH = 1.03  # distances within this ratio are one shell, as in hcp with a real c/a


@dataclass(frozen=True)
class Atom:
    """This is an atom of `element`, or "Vac" for a vacancy, in place of one site of the host.

    On a surface, `site` = [i, j, n] lies at i·a1 + j·a2 + origin(n) in layer n. In the bulk it lies at
    i·a1 + j·a2 + n·a3 from the cell's first atom. A fourth number names another site of the layer or of the
    cell. `spin` is the direction of its moment, and by default that of the site.
    """

    element: str
    site: Sequence[int]
    _: KW_ONLY
    spin: ArrayLike | None = None


@dataclass(frozen=True)
class Cluster:
    """This describes atoms in a host.

    The host's sites in `environment_shells` neighbour shells of each are solved too.

    An atom puts most of an electron into its nearest neighbours. If these could not answer, the charge would
    be forced back and halve the moment of a Co island. So the first shell is solved even where
    `environment_shells` is 0; it is then only left out of the results. `environment` lists further sites.
    """

    atoms: Sequence[Atom]
    _: KW_ONLY
    environment_shells: int = 1
    environment: Sequence[Sequence[int]] = ()


@dataclass(frozen=True)
class ClusterSites:
    """This is a checked `Cluster`, in bohr: its own atoms, then its environment."""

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
    require_kind(cluster, Cluster, "cluster", f"Give Cluster([{_AN_ATOM}, ...])")
    require_list(cluster.atoms, "cluster.atoms", f"Give [{_AN_ATOM}, ...]")
    require_list(cluster.environment, "cluster.environment", "List sites, as in [[0, 0, 0]]")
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
        require_kind(atom, Atom, place, f"Give {_AN_ATOM}")
        numbers.append(atomic_number(atom.element, f"{place}.element"))
        host_site, position = _locate(atom.site, f"{place}.site", crystal, stack)
        if (key := rounded(position).tobytes()) in found:
            cause = f"atom {list(found).index(key)} already sits at {list(atom.site)}"
            raise InputError(f"{place}.site", cause, "Move or remove one of the two")
        found[key] = host_site, position
        default = (stack.middle if stack else crystal).directions[host_site]
        directions.append(default if atom.spin is None else unit_vector(atom.spin, f"{place}.spin"))

    extra = [
        _locate(site, f"cluster.environment[{i}]", crystal, stack)
        for i, site in enumerate(cluster.environment)
    ]
    named = [*(atom.site for atom in cluster.atoms), *cluster.environment]
    width = np.ptp([site[:3] for site in named], axis=0).max()
    if width > (widest := _WIDEST_ON_SURFACE if stack else _WIDEST_IN_BULK):
        remedy = f"Keep them within {widest} cells, or solve them as separate clusters"
        raise InputError("cluster.atoms", f"two atoms are {width} cells apart", remedy)

    solved_shells = max(shells, 1)
    radii, lattice, margin = crystal.radii, crystal.lattice, 0
    reach = 2 * (solved_shells + 1) * crystal.radii.max()
    if stack:
        below, above = (1 + lead.repeats_within(reach) for lead in (stack.lower, stack.upper))
        slab, margin = stack.with_leads(below, above), below * len(stack.lower.unit)
        radii, lattice = slab.radii, stack.lattice(slab)
    for index, (own, position) in enumerate(list(found.values())):
        touching = radii + radii[own + margin]
        for site, vector in _shells(lattice, position, solved_shells, reach, touching):
            if stack and not 0 <= site - margin < len(stack.numbers):
                raise _outside(
                    f"cluster.atoms[{index}].site", "its environment reaches", slab.layers[site], stack
                )
            found.setdefault(rounded(position + vector).tobytes(), (site - margin, position + vector))
    for site, position in extra:
        found.setdefault(rounded(position).tobytes(), (site, position))
    host_sites, positions = zip(*found.values(), strict=True)
    return ClusterSites(np.array(positions), np.array(host_sites), np.array(numbers), np.array(directions))


def _shells(
    lattice: Lattice, position: FloatArray, shells: int, reach: float, touching: FloatArray
) -> list[tuple[int, FloatArray]]:
    """Return the neighbours in so many shells.

    The first also holds every site nearer than its entry in `touching`, whose sphere overlaps.
    """
    sites, vectors = lattice.neighbours(position, reach)
    distances = np.linalg.norm(vectors, axis=1)
    inside = distances < 1e-6
    for _ in range(shells):
        inside |= (distances <= _SHELL_WIDTH * distances[~inside].min()) | (distances < touching[sites])
    return list(zip(sites[inside].tolist(), vectors[inside], strict=True))


def _locate(site: Sequence[int], place: str, crystal: Crystal, stack: Stack | None) -> tuple[int, FloatArray]:
    indices = array_of(site)
    if indices.dtype.kind != "i" or indices.shape not in [(3,), (4,)]:
        raise InputError(place, f"{site!r} is not a site", "Give three whole numbers, as in [0, 0, 1]")
    lattice, choices = crystal.lattice, crystal.lattice.positions + indices[:3] @ crystal.lattice.vectors
    if stack:
        if indices[2] not in stack.middle.layers:
            raise _outside(place, "it lies in", indices[2], stack)
        lattice, choices = stack.lattice(), stack.middle.positions[stack.middle.layers == indices[2]]
        cells = round(lattice.measure / abs(np.linalg.det(stack.primitive[:, :2])))
        choices = choices[: len(choices) // cells] + indices[:2] @ stack.primitive
    basis = indices[3] if len(indices) == 4 else 0
    if not 0 <= basis < len(choices):
        cause = f"the {'layer' if stack else 'cell'} has no atom {basis}"
        raise InputError(place, cause, f"Make the fourth number 0 to {len(choices) - 1}")
    misses = np.linalg.norm(lattice.wrapped(lattice.positions - choices[basis]), axis=1)
    return int(misses.argmin()), choices[basis]


def _outside(place: str, what: str, layer: int, stack: Stack) -> InputError:
    low, high = stack.middle.layers[[0, -1]]
    above = "vacuum_layers" if stack.has_vacuum else "lead_layers"
    key, more = ("substrate_layers", low - layer) if layer < low else (above, layer - high)
    cause = f"{what} layer {layer}, but the surface is solved for layers {low} to {high}"
    return InputError(place, cause, f"Raise surface.{key} by {more}, or move the atom")

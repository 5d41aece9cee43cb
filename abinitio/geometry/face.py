"""A crystal as a sequence of layers parallel to a lattice plane. Lengths are in bohr."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from spinkkr.abinitio.geometry.crystal import Crystal
from spinkkr.abinitio.structure.lattice import Lattice
from spinkkr.core.arrays import FloatArray, IntArray

_SAME_HEIGHT = 1e-3


@dataclass(frozen=True)
class Face:
    """This holds a crystal's layers in the frame of the surface: z is the normal, and a1 lies along x."""

    rotation: FloatArray  # from the crystal's frame
    vectors: FloatArray  # a1 and a2
    step: FloatArray  # the shortest lattice vector to the next repeat of the layers
    positions: FloatArray  # of the crystal's sites, within the repeat that starts at layer 0
    planes: list[IntArray]  # the sites of each layer of that repeat
    wraps: bool  # whether each layer's sites are brought back into the first cell

    @property
    def mean_spacing(self) -> float:
        return float(self.step[2]) / len(self.planes)

    def layer(self, number: int) -> tuple[IntArray, FloatArray]:
        """Return the crystal's sites in a layer, and where they lie."""
        repeats, plane = divmod(number, len(self.planes))
        sites = self.planes[plane]
        positions = self.positions[sites] + repeats * self.step
        if self.wraps:
            positions -= np.floor(positions @ np.linalg.pinv(self.vectors) + 1e-6) @ self.vectors
        return sites, positions

    def spacing_below(self, number: int) -> float:
        return float(self.layer(number)[1][0, 2] - self.layer(number - 1)[1][0, 2])


def face_of(crystal: Crystal, normal: FloatArray, top: int, wraps: bool) -> Face:
    """Cut the crystal into layers across the reciprocal lattice vector `normal`.

    Layer 0 holds the site `top`.
    """
    lattice = crystal.lattice.reduced()
    indices = np.rint(2 * lattice.vectors @ normal / (2 * np.pi)).astype(int)  # 2 for centred cells
    indices //= np.gcd.reduce(indices)
    reach = np.abs(indices).max() + 2
    combinations = np.indices(3 * [2 * reach + 1]).reshape(3, -1).T - reach
    points, heights = combinations @ lattice.vectors, combinations @ indices
    z = normal / np.linalg.norm(normal)
    step = _shortest(points[heights == 1])[0]
    in_plane = points[(heights == 0) & combinations.any(axis=1)]
    area = lattice.measure / (step @ z)

    frames = []
    for first in _shortest(in_plane):
        spans = (np.abs(np.cross(first, in_plane) @ z / area - 1) < 1e-6) & (in_plane @ first > -1e-6)
        x = first / np.linalg.norm(first)
        rotation = np.array([x, np.cross(z, x), z])
        vectors = np.array([first, _shortest(in_plane[spans])[0]]) @ rotation.T * [1, 1, 0]
        shift = (rotation @ step @ np.linalg.pinv(vectors) + 1e-6) % 1 - 1e-6
        # Among equal cells: the least shift from layer to layer, then the crystal's own axes.
        rank = np.round([np.linalg.norm(vectors[1]), shift.sum(), *-x], 5).tolist()
        frames.append((rank, rotation, vectors, shift @ vectors + [0, 0, step @ z]))
    _, rotation, vectors, step = min(frames, key=lambda frame: frame[0])

    positions = (lattice.positions - lattice.positions[top]) @ rotation.T
    positions -= np.outer(np.floor((positions[:, 2] + _SAME_HEIGHT) / step[2]), step)
    order = np.argsort(positions[:, 2], kind="stable")
    planes = np.split(order, 1 + np.flatnonzero(np.diff(positions[order, 2]) > _SAME_HEIGHT))
    planes = [np.array(sorted(plane, key=lambda site: (site != top, site))) for plane in planes]
    return Face(rotation, vectors, step, positions, planes, wraps)


def cell_offsets(cell: IntArray) -> IntArray:
    """Return the (i, j) of each primitive cell in a larger one, with i running fastest from (0, 0)."""
    count = round(abs(np.linalg.det(cell)))
    along_second = int(np.gcd(cell[0, 1], cell[1, 1]))
    return np.array([(i, j) for j, i in product(range(along_second), range(count // along_second))])


def larger_cell(face: Face, cell: IntArray) -> FloatArray:
    """Return the vectors of the larger cell: those given, unless shorter ones span it."""
    given = cell @ face.vectors
    shortest = Lattice(given, np.zeros((1, 3))).reduced().vectors
    return shortest if (shortest**2).sum() < (given**2).sum() - 1e-6 else given


def _shortest(vectors: FloatArray) -> FloatArray:
    lengths = np.linalg.norm(vectors, axis=1)
    return vectors[lengths < lengths.min() + 1e-6]

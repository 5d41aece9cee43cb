"""The potentials of a set of atomic spheres."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio.atom.mesh import RadialMesh
from spinkkr.core.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Spheres:
    """One row a site. An electron feels V(r) + B(r) β σ·direction, so B < 0 goes with a positive moment."""

    numbers: IntArray  # Z, 0 for an empty sphere
    radii: FloatArray  # bohr
    potential: FloatArray  # V in Ry
    field: FloatArray  # B in Ry
    directions: FloatArray

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def mesh(self) -> RadialMesh:
        return RadialMesh(self.radii)

    @property
    def polarised(self) -> BoolArray:
        return np.abs(self.field).max(axis=1) > 0

    def kinds(self) -> IntArray:
        """The same number for spheres with the same potentials."""
        rows = self.mesh.r[:, None] * np.stack([self.potential, self.field], axis=1)
        return np.array([(np.abs(rows - row).max(axis=(1, 2)) < 1e-7).argmax() for row in rows])

    def arrays(self) -> dict[str, FloatArray]:
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def take(self, sites: ArrayLike) -> "Spheres":
        return Spheres(**{name: array[np.asarray(sites, int)] for name, array in self.arrays().items()})

    def turned(self, rotation: FloatArray) -> "Spheres":
        return replace(self, directions=self.directions @ rotation.T)

    def joined(self, other: "Spheres") -> "Spheres":
        return Spheres(
            **{name: np.concatenate([array, getattr(other, name)]) for name, array in self.arrays().items()}
        )


def flat_spheres(radius: float, heights: ArrayLike, direction: ArrayLike = (0.0, 0.0, 1.0)) -> Spheres:
    """Empty spheres with a constant potential each."""
    potential = np.outer(np.asarray(heights, float), np.ones(RadialMesh.points))
    count = len(potential)
    directions = np.tile(np.asarray(direction, float), (count, 1))
    return Spheres(np.zeros(count, int), np.full(count, radius), potential, 0 * potential, directions)

"""The potentials of a set of atomic spheres."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio.atom.mesh import RadialMesh
from spinkkr.core.arrays import BoolArray, FloatArray, IntArray

_NOISE = 1e-9  # Ry bohr, of a field that symmetry forbids


@dataclass(frozen=True)
class Spheres:
    """This holds one row a site.

    An electron feels V(r) + B(r) β σ·direction, so B < 0 goes with a positive moment.
    """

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
        return np.abs(self.mesh.r * self.field).max(axis=1) > _NOISE

    def _senses(self) -> FloatArray:
        """Return −1 where the field favours a moment against the direction, which is the same sphere."""
        return np.where(self.mesh.integral(self.mesh.r**2 * self.field) > 0, -1.0, 1.0)[:, None]

    def moment_directions(self) -> FloatArray:
        """Return the direction that each sphere's field favours, or zero where it has none."""
        return self.directions * self._senses() * self.polarised[:, None]

    def common_axis(self) -> FloatArray | None:
        """Return the first field's direction if all lie along it, zero if there is none, and else None."""
        directions = self.directions * self.polarised[:, None]
        axis = directions[self.polarised.argmax()]
        return None if np.abs(np.cross(directions, axis)).max() > 1e-12 else axis

    def kinds(self) -> IntArray:
        """Return the same number for spheres with the same potentials."""
        columns = [self.potential, self._senses() * self.field, np.ones_like(self.field)]
        rows = self.mesh.r[:, None] * np.stack(columns, axis=1)
        return np.array([(np.abs(rows - row).max(axis=(1, 2)) < 1e-7).argmax() for row in rows])

    def rim_mean(self, values: FloatArray) -> FloatArray:
        """Return the mean over the surfaces of all spheres of a value for each, along the last axis."""
        return values @ self.radii**2 / (self.radii @ self.radii)

    def arrays(self) -> dict[str, FloatArray]:
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def take(self, sites: ArrayLike) -> "Spheres":
        return Spheres(**{name: array[np.asarray(sites, int)] for name, array in self.arrays().items()})

    def with_sites(self, sites: ArrayLike, others: "Spheres") -> "Spheres":
        """Return a copy in which `others` take the place of `sites`."""
        arrays = {name: array.copy() for name, array in self.arrays().items()}
        for name, array in arrays.items():
            array[np.asarray(sites)] = getattr(others, name)
        return Spheres(**arrays)

    def turned(self, rotation: FloatArray) -> "Spheres":
        return replace(self, directions=self.directions @ rotation.T)

    def joined(self, other: "Spheres") -> "Spheres":
        return Spheres(
            **{name: np.concatenate([array, getattr(other, name)]) for name, array in self.arrays().items()}
        )


def flat_spheres(radii: ArrayLike, heights: ArrayLike) -> Spheres:
    """Return empty spheres with a constant potential each."""
    potential = np.outer(np.asarray(heights, float), np.ones(RadialMesh.points))
    count = len(potential)
    directions = np.tile([0.0, 0.0, 1.0], (count, 1))
    return Spheres(np.zeros(count, int), np.full(count, radii, float), potential, 0 * potential, directions)

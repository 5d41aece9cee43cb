"""Sites that repeat in two or three dimensions. Lengths are in bohr."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from ase.geometry import minkowski_reduce

from spinkkr.core.arrays import FloatArray, IntArray


def rounded(vectors: FloatArray) -> IntArray:
    """Return integer keys for vectors that may differ by rounding; the odd offset keeps lattices off the
    ties.
    """
    return np.floor(vectors * 1e4 + 0.4137).astype(np.int64)


def lattice_points(vectors: FloatArray, radius: float) -> FloatArray:
    """Return all integer combinations of the rows of `vectors` within `radius` of the origin."""
    bounds = np.floor(radius * np.linalg.norm(np.linalg.pinv(vectors), axis=0) + 1e-9).astype(int)
    points = (np.indices(2 * bounds + 1).reshape(len(bounds), -1).T - bounds) @ vectors
    return points[np.linalg.norm(points, axis=1) <= radius]


@dataclass(frozen=True)
class Lattice:
    vectors: FloatArray  # three rows, or two that lie in the xy plane
    positions: FloatArray

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def reciprocal(self) -> FloatArray:
        return 2 * np.pi * np.linalg.pinv(self.vectors).T

    @property
    def measure(self) -> float:
        """This is the volume or the area of the cell."""
        return float(np.sqrt(np.linalg.det(self.vectors @ self.vectors.T)))

    def wrapped(self, vectors: FloatArray) -> FloatArray:
        """Return `vectors` moved by lattice translations into the cell centred on the origin."""
        return vectors - np.round(vectors @ self.reciprocal.T / (2 * np.pi)) @ self.vectors

    def neighbours(self, position: FloatArray, radius: float) -> tuple[IntArray, FloatArray]:
        """Return the sites within `radius`, nearest first: which site each repeats, and the vector to it."""
        offsets = self.wrapped(self.positions - position)
        translations = lattice_points(self.vectors, radius + 0.5 * np.linalg.norm(self.vectors, axis=1).sum())
        vectors = offsets[:, None] + translations
        inside = np.linalg.norm(vectors, axis=2) <= radius
        sites, vectors = np.nonzero(inside)[0], vectors[inside]
        order = np.lexsort([*rounded(vectors).T, rounded(np.linalg.norm(vectors, axis=1))])
        return sites[order], vectors[order]

    def reduced(self) -> "Lattice":
        """Return the same lattice, spanned by its shortest vectors."""
        count = len(self.vectors)
        cell = np.vstack([self.vectors, [0, 0, 1]])[:3]
        return Lattice(np.array(minkowski_reduce(cell, np.arange(3) < count)[0])[:count], self.positions)

    @cached_property
    def nearest_distances(self) -> FloatArray:
        """This holds the distance from each site to the nearest repeat of each site, itself left out."""
        lattice, dimensions = self.reduced(), len(self.vectors)
        offsets = lattice.wrapped(self.positions[:, None] - self.positions)
        nearest = np.full((len(self),) * 2, np.inf)
        for cell in np.indices(dimensions * [3]).reshape(dimensions, -1).T - 1:
            distances = np.linalg.norm(offsets + cell @ lattice.vectors, axis=2)
            if not cell.any():
                np.fill_diagonal(distances, np.inf)
            nearest = np.minimum(nearest, distances)
        return nearest


@dataclass(frozen=True)
class Pairs:
    """This holds ordered pairs of sites anywhere in a lattice, up to translation."""

    first: IntArray
    second: IntArray
    separations: FloatArray  # the position of the first less that of the second

    def __len__(self) -> int:
        return len(self.first)

    @classmethod
    def on_site(cls, sites: IntArray) -> "Pairs":
        return cls(sites, sites, np.zeros((len(sites), 3)))

    @classmethod
    def joined(cls, parts: list["Pairs"]) -> "Pairs":
        return cls(*(np.concatenate([getattr(part, key.name) for part in parts]) for key in fields(cls)))

    def take(self, index: Any) -> "Pairs":
        return Pairs(self.first[index], self.second[index], self.separations[index])

    def reversed(self) -> "Pairs":
        return Pairs(self.second, self.first, -self.separations)

    def distinct(self) -> tuple["Pairs", IntArray]:
        """Return each pair once, and where each of the original ones is found."""
        keys = np.column_stack([self.first, self.second, rounded(self.separations)])
        _, kept, found = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return self.take(kept), found.ravel()

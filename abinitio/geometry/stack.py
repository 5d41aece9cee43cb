"""The geometry of self-consistent layers between two semi-infinite leads. Lengths are in bohr."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio.geometry.crystal import Crystal
from spinkkr.abinitio.structure.lattice import Lattice
from spinkkr.core.arrays import BoolArray, FloatArray, IntArray

GUEST = -1


@dataclass(frozen=True)
class Slab:
    """This holds sites in order of height, a row each."""

    positions: FloatArray
    radii: FloatArray
    numbers: IntArray
    directions: FloatArray
    induced: BoolArray  # no moment was given, so any that it gets follows its neighbours
    layers: IntArray
    # The site of the crystal that each continues, counting on through the upper crystal's; or GUEST.
    sources: IntArray

    def __len__(self) -> int:
        return len(self.numbers)

    @classmethod
    def joined(cls, parts: list["Slab"]) -> "Slab":
        return cls(*(np.concatenate([getattr(part, key.name) for part in parts]) for key in fields(cls)))

    def moved(self, shift: ArrayLike, layers: int = 0) -> "Slab":
        return replace(self, positions=self.positions + np.asarray(shift), layers=self.layers + layers)


@dataclass(frozen=True)
class Lead:
    unit: Slab  # the repeat that lies next to the self-consistent layers
    step: FloatArray  # to the next repeat, away from them
    rotation: FloatArray  # takes its crystal's moments into the frame of the surface

    def repeats(self, first: int, count: int) -> Slab:
        """Return `count` repeats from the `first`, in order of height."""
        sense, layers = int(np.sign(self.step[2])), int(np.ptp(self.unit.layers)) + 1
        numbers = range(first, first + count)[::sense]
        return Slab.joined([self.unit.moved(n * self.step, sense * n * layers) for n in numbers])

    def repeats_within(self, reach: float) -> int:
        """Return how many repeats apart two sites can be and still lie within `reach` of each other."""
        return max(1, int((reach + np.ptp(self.unit.positions[:, 2])) / abs(self.step[2])))


@dataclass(frozen=True)
class Stack:
    """This is a checked `Surface`."""

    vectors: FloatArray  # of the cell that repeats
    primitive: FloatArray  # a1 and a2, in which sites are named
    mesh_share: float  # of `surface_kmesh`, for a cell with several sites a layer
    middle: Slab
    lower: Lead
    upper: Lead
    upper_crystal: Crystal | None  # None for the vacuum

    @property
    def numbers(self) -> IntArray:
        return self.middle.numbers

    @property
    def cell(self) -> IntArray:
        """This is `vectors` in units of a1 and a2.

        They are the given ones, unless shorter ones span the cell.
        """
        return np.rint(self.vectors @ np.linalg.pinv(self.primitive)).astype(int)

    @property
    def has_vacuum(self) -> bool:
        return bool(self.upper.unit.sources[0] == GUEST)

    def with_leads(self, below: int, above: int) -> Slab:
        """Return the self-consistent layers between so many repeats of each lead."""
        return Slab.joined([self.lower.repeats(0, below), self.middle, self.upper.repeats(0, above)])

    def lattice(self, slab: Slab | None = None) -> Lattice:
        return Lattice(self.vectors, (slab or self.middle).positions)

    def faces(self) -> tuple[float, float]:
        """Return the heights of the leads' outermost layers."""
        return float(self.lower.unit.positions[-1, 2]), float(self.upper.unit.positions[0, 2])

    def of_lead(self, lead: Lead) -> "Stack":
        """Return a lead's own crystal, as a stack with one repeat in the middle."""
        step, layers = lead.step * np.sign(lead.step[2]), int(np.ptp(lead.unit.layers)) + 1
        return replace(
            self,
            middle=lead.unit,
            lower=Lead(lead.unit.moved(-step, -layers), -step, lead.rotation),
            upper=Lead(lead.unit.moved(step, layers), step, lead.rotation),
        )

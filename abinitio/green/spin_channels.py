"""How a host's multiple-scattering problem splits by spin."""

from dataclasses import dataclass

import numpy as np

from spinkkr.abinitio import angular
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import ComplexArray


@dataclass(frozen=True)
class SpinChannels:
    """Without spin-orbit coupling a collinear host is two problems without spin, a non-magnetic one is one.

    `projectors` holds a 2×2 matrix for each such problem, and is None where spin does not separate.
    """

    projectors: ComplexArray | None

    @classmethod
    def of(cls, spheres: Spheres, spin_orbit: float) -> "SpinChannels":
        axis = spheres.common_axis()
        if spin_orbit or axis is None:
            return cls(None)
        if not axis.any():
            return cls(np.eye(2)[None])
        along = np.tensordot(axis, angular.PAULI, 1)
        return cls(0.5 * np.array([np.eye(2) + along, np.eye(2) - along]))

    @property
    def spins(self) -> int:
        """So many spin states lie within one problem."""
        return 2 if self.projectors is None else 1

    @property
    def count(self) -> int:
        return 1 if self.projectors is None else len(self.projectors)

    @property
    def degeneracy(self) -> int:
        return 2 if self.projectors is not None and len(self.projectors) == 1 else 1

    def split(self, matrices: ComplexArray) -> list[ComplexArray]:
        if self.projectors is None:
            return [matrices]
        count, size = len(matrices), matrices.shape[1] // 2
        blocks = matrices.reshape(count, 2, size, 2, size)
        return list(np.einsum("cts,isatb->ciab", self.projectors, blocks) / self.degeneracy)

    def merge(self, parts: list[ComplexArray]) -> ComplexArray:
        if self.projectors is None:
            return parts[0]
        *batch, size = parts[0].shape[:-1]
        merged = np.einsum("cst,c...ab->...satb", self.projectors, np.array(parts))
        return merged.reshape(*batch, 2 * size, -1)

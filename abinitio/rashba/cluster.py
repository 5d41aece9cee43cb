"""Impurities on a Rashba gas: their band energy, and the waves that they leave in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from spinkkr.abinitio.rashba.energy import InverseT, RashbaEnergy
from spinkkr.abinitio.rashba.gas import PAULI, Path, RashbaGas, converged_path, green, require_above
from spinkkr.abinitio.rashba.impurity import Impurity, plane_points
from spinkkr.core.arrays import FloatArray
from spinkkr.core.capacity import require_memory
from spinkkr.core.errors import InputError
from spinkkr.core.parallel import spread_map
from spinkkr.core.spins import random_spins, unit_spins

NEAREST_A = 1.0  # no two atoms come closer, and the Green's function of a point scatterer diverges
_CHUNK = 2000  # pairs of a point and an impurity that are taken at a time
_BYTES_PER_PAIR = 6 * 110 * 4 * 16  # a few copies of M on a usual path


@dataclass(frozen=True, eq=False)
class FriedelOscillations:
    """This holds the change of the electrons' density, `charge`, and of their `spin` σ.

    Both are in 1/Å², or at one energy in 1/(meV Å²).
    """

    charge: FloatArray
    spin: FloatArray


class RashbaCluster:
    """This holds magnetic impurities on a Rashba gas.

    Maps and drivers take it as they take a solved cluster.
    """

    def __init__(self, gas: RashbaGas, impurities: Sequence[Impurity]) -> None:
        if not isinstance(gas, RashbaGas):
            raise InputError("gas", f"{gas!r} is not a RashbaGas", "Give one, such as RashbaGas()")
        self.gas, self.sites = gas, tuple(impurities)
        if not self.sites or not all(isinstance(each, Impurity) for each in self.sites):
            raise InputError("impurities", "this is not a list of impurities", "Give one Impurity or more")
        self._places = np.array([each.position_A[:2] for each in self.sites])
        for i, j in sorted(KDTree(self._places).query_pairs(NEAREST_A)):
            cause = f"it lies within {NEAREST_A:g} Å of impurity {i}"
            raise InputError(f"impurities[{j}]", cause, "Give positions in Å, each once")
        require_memory(_BYTES_PER_PAIR * len(self.sites) ** 2, "impurities", "Give fewer")

    @cached_property
    def band_energy(self) -> RashbaEnergy:
        """This is the energy of the spins in any directions, on a path that has converged the torques."""
        spins = random_spins(len(self.sites), np.random.default_rng(0))
        path, _ = converged_path(
            self.gas, lambda path: RashbaEnergy(self.gas, self.sites, path).gradient(spins)
        )
        return RashbaEnergy(self.gas, self.sites, path)

    def friedel_oscillations(
        self, points_A: ArrayLike, *, spins: ArrayLike | None = None, bias_meV: float | None = None
    ) -> FriedelOscillations:
        """Return the change of the densities of charge and spin that the impurities cause.

        It is −(1/π) Im ∫ dε Tr (1, σ) Σ_ij G(r − r_i) T_ij G(r_j − r), in 1/Å².

        Parameters
        ----------
        points_A
            The points r in Å, shape (..., 2). Within 1 Å of an impurity the result is NaN.
        spins
            The direction of each impurity, by default its own.
        bias_meV
            If given, only the states so far above the Fermi level count, and the unit is 1/(meV Å²).
        """
        points = plane_points(points_A, "points_A")
        given = [each.spin for each in self.sites] if spins is None else spins
        directions = unit_spins(given, len(self.sites))
        outside = np.asarray(KDTree(self._places).query(points)[0]) >= NEAREST_A
        values = np.full((*points.shape[:-1], 4), np.nan)

        def along(path: Path) -> FloatArray:
            return self._densities(points[outside], directions, path)

        at_bias = None if bias_meV is None else single_energy(self.gas, bias_meV)
        if outside.any():
            values[outside] = converged_path(self.gas, along)[1] if at_bias is None else along(at_bias)
        return FriedelOscillations(values[..., 0], values[..., 1:])

    def _densities(self, points: FloatArray, spins: FloatArray, path: Path) -> FloatArray:
        """Return −(1/π) Im Tr (1, σ) Σ_ij G(r − r_i) T_ij G(r_j − r), summed along the path."""
        count, t = len(spins), InverseT(self.gas, self.sites, path.k).t_matrix(spins)
        operators = np.concatenate([np.eye(2)[None], PAULI])

        def of(chunk: FloatArray) -> FloatArray:
            arms = (chunk[:, None] - self._places).reshape(-1, 2)
            outward = green(self.gas, path.k, arms).reshape(len(t), len(chunk), count, 2, 2)
            # Reversing an arm changes the sign of the off-diagonal elements.
            inward = (outward * [[1, -1], [-1, 1]]).reshape(len(t), len(chunk), 2 * count, 2)
            left = (outward.swapaxes(2, 3).reshape(len(t), -1, 2 * count) @ t).reshape(
                len(t), -1, 2, 2 * count
            )
            return (
                -np.einsum("xba,pab->px", operators, np.tensordot(path.weights, left @ inward, 1)).imag
                / np.pi
            )

        chunks = np.array_split(points, min(len(points), 1 + len(points) * count // _CHUNK))
        return np.concatenate(spread_map(of, chunks))


def single_energy(gas: RashbaGas, bias_meV: float) -> Path:
    """Return one point just above the real axis."""
    depth = gas.fermi_energy_meV - gas.bottom_meV
    require_above(-depth, bias_meV, "bias_meV")
    return Path(
        np.array([gas.k_fermi_per_A * np.sqrt(1 + bias_meV / depth) * (1 + 1e-12j)]), np.ones(1, complex)
    )

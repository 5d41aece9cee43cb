"""The couplings of two impurities against their distance, in and beyond the RKKY limit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio.arguments import array_of
from spinkkr.abinitio.rashba.cluster import NEAREST_A, RashbaCluster
from spinkkr.abinitio.rashba.gas import PAULI, Path, RashbaGas, converged_path, green
from spinkkr.abinitio.rashba.impurity import Impurity, inverse_t
from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import real_array
from spinkkr.core.errors import InputError
from spinkkr.core.spins import tangent_frames


@dataclass(frozen=True, eq=False)
class DimerCouplings:
    """This holds `J_meV`, `D_meV` and `I_meV` of H = J s₀·s₁ + D (s₀ × s₁)_y + I s₀ʸ s₁ʸ.

    Impurity 1 lies along +x from impurity 0, at each of `distances_A`.
    """

    distances_A: FloatArray
    J_meV: FloatArray
    D_meV: FloatArray
    I_meV: FloatArray


def dimer_couplings(
    gas: RashbaGas, distances_A: ArrayLike, *, impurity: Impurity | None = None, rkky: bool = False
) -> DimerCouplings:
    """Return J, D and I in meV of H = J s₀·s₁ + D (s₀ × s₁)_y + I s₀ʸ s₁ʸ, for two impurities along x.

    Parameters
    ----------
    gas
        The electron gas on which they lie.
    distances_A
        The distances between the two, each more than 1 Å.
    impurity
        The atom of which both are copies, by default Fe.
    rkky
        If true, electrons pass once each way between them. Otherwise all multiple scattering counts,
        and the tensor is the mean of the transverse parts of the Hessians with both spins along x, y
        and z.
    """
    distances = checked_distances(distances_A)
    atom = Impurity([0, 0]) if impurity is None else impurity
    tensors = np.array(
        [
            converged_path(gas, partial(_second_order, gas, atom, distance))[1]
            if rkky
            else _from_ferromagnets(gas, atom, distance)
            for distance in distances
        ]
    )
    exchange = (tensors[:, 0, 0] + tensors[:, 2, 2]) / 2
    chiral = (tensors[:, 2, 0] - tensors[:, 0, 2]) / 2
    return DimerCouplings(distances, exchange, chiral, tensors[:, 1, 1] - exchange)


def checked_distances(distances_A: ArrayLike) -> FloatArray:
    distances = np.array(real_array(distances_A, array_of(distances_A).shape, "distances_A"), ndmin=1)
    if distances.ndim != 1 or not distances.size or distances.min() <= NEAREST_A:
        raise InputError("distances_A", f"this is not a list of more than {NEAREST_A:g} Å each", "Correct it")
    return distances


def _second_order(gas: RashbaGas, atom: Impurity, distance: float, path: Path) -> FloatArray:
    """Return the part of −(1/π) Im ∫ Tr t₀ G₀₁ t₁ G₁₀ that is linear in both spins."""
    up, down = 1 / inverse_t(gas, atom, path.k)
    back, forth = green(gas, path.k, np.array([[-distance, 0], [distance, 0]])).swapaxes(0, 1)
    loops = np.einsum("kapq,kbqp->kab", PAULI @ back[:, None], PAULI @ forth[:, None])
    return -np.tensordot(path.weights * ((up - down) / 2) ** 2, loops, 1).imag / np.pi


def _from_ferromagnets(gas: RashbaGas, atom: Impurity, distance: float) -> FloatArray:
    band = RashbaCluster(gas, [replace(atom, position_A=(x, 0)) for x in (0, distance)]).band_energy
    total = np.zeros((3, 3))
    for axis, frame in zip(np.eye(3), tangent_frames(np.eye(3)), strict=True):
        total += frame.T @ band.hessian(np.array([axis, axis]))[:2, 2:] @ frame
    # Each diagonal element is transverse to two of the axes.
    return total / (1 + np.eye(3))

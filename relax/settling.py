"""Textures are relaxed without warnings, from a rough guess, and if asked with the spins held in a plane."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spinkkr.core.arrays import FloatArray
from spinkkr.core.doubts import held_back
from spinkkr.core.energy import Energy, Walker, pinned_sites
from spinkkr.core.spins import tangent_frames
from spinkkr.relax.quasi_newton import lbfgs
from spinkkr.relax.result import Relaxation
from spinkkr.relax.trust_region import newton
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.scale import tolerance_factor

_ROUGH_MEV, _ROUGH_ITERATIONS = 1e-4, 300
_PLANE_STIFFNESS_MEV = 1.0
# Beyond this, the further eigenvalues that tell a wall's sliding from other flat modes cost too much.
_PROBED_UP_TO_SITES = 2000


def settle(
    energy: Energy,
    spins: FloatArray,
    pinned: ArrayLike,
    tolerance: float,
    limit: int,
    *,
    leave_saddles: bool = True,
    curvature: bool = True,
) -> Relaxation:
    """Relax by Newton–Raphson, after some cheap steps of L-BFGS on a spin model.

    Without `curvature`, a stationary start is kept as it is.
    """
    with held_back():  # the outcome is judged by the caller
        if isinstance(energy, SpinModel):
            rough = max(tolerance, _ROUGH_MEV * tolerance_factor(energy))
            state = lbfgs(energy, spins, tolerance_meV=rough, max_iterations=_ROUGH_ITERATIONS, pinned=pinned)
            if not curvature and state.max_torque_meV <= tolerance:
                return state
            spins = state.spins
        run = partial(newton, energy, tolerance_meV=tolerance, max_iterations=limit, pinned=pinned)
        leaves = leave_saddles and curvature
        if not leaves or len(spins) > _PROBED_UP_TO_SITES:
            state = run(spins, leave_saddles=False)
            if not leaves or (state.lowest_hessian_meV or 0) >= -10 * tolerance:
                return state
            spins = state.spins
        return run(spins)


def curvature_at(energy: Energy, spins: FloatArray, pinned: ArrayLike = ()) -> tuple[float, float]:
    """Return the lowest eigenvalue of the Hessian and the largest torque, with no step taken."""
    state = newton(energy, spins, tolerance_meV=1e300, pinned=pinned, leave_saddles=False)
    assert state.lowest_hessian_meV is not None
    return state.lowest_hessian_meV, state.max_torque_meV


class InPlane:
    """This is the energy of the spins' projections on a plane, plus a spring towards it.

    Nothing pulls a spin out of the plane, so its minima are exactly those of the constrained problem.
    """

    def __init__(self, energy: Energy, normal: FloatArray) -> None:
        self._energy, self._normal = energy, normal
        self.moments_muB, self.pinned = energy.moments_muB, pinned_sites(energy)
        self.tolerance_factor = tolerance_factor(energy)
        self._spring_meV = _PLANE_STIFFNESS_MEV * self.tolerance_factor

    def project(self, spins: FloatArray) -> FloatArray:
        """Return the unit vectors in the plane that lie nearest to `spins`."""
        flat = spins - np.outer(spins @ self._normal, self._normal)
        return flat / np.linalg.norm(flat, axis=1, keepdims=True)

    def energy(self, spins: FloatArray) -> float:
        spring = self._spring_meV * ((spins @ self._normal) ** 2).sum()
        return self._energy.energy(self.project(spins)) + float(spring)

    def gradient(self, spins: FloatArray) -> FloatArray:
        flat, height = self.project(spins), (spins @ self._normal)[:, None]
        along = np.cross(self._normal, flat)
        slope = (self._energy.gradient(flat) * along).sum(axis=1, keepdims=True) / np.sqrt(1 - height**2)
        return slope * along + 2 * self._spring_meV * height * (self._normal - height * spins)

    def hessian(self, spins: FloatArray) -> Any:
        """Return the Hessian. It is exact for spins in the plane, where the minimisers keep them."""
        flat, count = self.project(spins), len(spins)
        along = np.cross(self._normal, flat)

        def columns(at: FloatArray, vectors: FloatArray) -> sparse.csr_array:
            parts = np.einsum("iax,ix->ia", tangent_frames(at), vectors).ravel()
            return sparse.csr_array((parts, (np.arange(2 * count), np.arange(count).repeat(2))))

        change = columns(flat, along) @ columns(spins, along).T
        out = columns(spins, np.broadcast_to(self._normal, spins.shape))
        inner = sparse.csr_array(self._energy.hessian(flat))
        return sparse.csr_array(change.T @ inner @ change + 2 * self._spring_meV * out @ out.T)

    def walker(self, spins: FloatArray) -> Walker:
        raise NotImplementedError("A plane is held in minimisations only")

"""Exchange tensors of a crystal or film from its self-consistent order, turned rigidly in several ways.

For a pair of spins, the Hessian is the part of J_ij transverse to both (Udvardi, Szunyogh, Palotás and
Weinberger, "First-principles relativistic study of spin waves in thin magnetic films", 2003).
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from spinkkr.abinitio.host.solution import SolvedHost
from spinkkr.abinitio.periodic.curvatures import Curvatures, curvatures
from spinkkr.abinitio.structure.lattice import Pairs
from spinkkr.core.arrays import FloatArray
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import tangent_frames
from spinkkr.mapping.periodic.equivalent import axis_permuting_operations, by_symmetry

# Rotation vectors. Three perpendicular axes do not fix the tensors of every non-collinear pair.
_MORE_TURNS = ((0.9, 0.4, -0.7), (-0.5, 1.3, 0.6))


@dataclass(frozen=True)
class Survey:
    """This holds the tensors, and what the turned states give for the sites alone, in meV."""

    tensors: FloatArray
    by_orbital: FloatArray  # the isotropic J of the first pairs, [pair, group, group]
    stiffness: FloatArray  # of each site: half the trace of its own Hessian
    spins: FloatArray  # [turn, site, 3]
    by_rotation: FloatArray  # the part of ∂E by each site's rotation vector that spin-orbit coupling makes
    canting: FloatArray  # ∂E/∂s of each site in a non-collinear order as it is given, or else zero


def survey(solved: SolvedHost, pairs: Pairs, resolved: int, needs_anisotropy: bool) -> Survey:
    """Find the tensors of `pairs` from several turned states.

    With `needs_anisotropy` there are enough turns to fix every site's K from its torque.
    """
    host, spheres, has_spin_orbit = solved.host, solved.host.spheres, bool(solved.host.settings.spin_orbit)
    is_collinear = spheres.common_axis() is not None
    frame = np.vstack([tangent_frames(solved.axis[None])[0], solved.axis])
    # Onto x, y and z, where a crystal as usually oriented has the most symmetry.
    turns = (
        [np.roll(np.eye(3), shift, axis=0) @ frame for shift in range(3)] if has_spin_orbit else [np.eye(3)]
    )
    if has_spin_orbit and not is_collinear:
        turns = [np.eye(3), *turns[1:], *Rotation.from_rotvec(_MORE_TURNS).as_matrix()]
    found: list[Curvatures] = []
    group = axis_permuting_operations(host) if len(turns) > 1 else []
    with progress_bar("exchange tensors", len(turns)) as advance:
        for turn in turns:
            earlier = zip(found, turns, strict=False)
            images = (by_symmetry(host, group, pairs, known, (first, turn)) for known, first in earlier)
            found.append(next(filter(None, images), None) or curvatures(host.turned(turn), pairs, resolved))
            advance()
    rotations = np.array(turns)
    spins = spheres.directions @ rotations.swapaxes(1, 2)
    transverse = np.eye(3) - spins[..., None] * spins[..., None, :]
    left, right = transverse[:, pairs.first], transverse[:, pairs.second]
    hessians, by_rotation = (
        np.array([each.pairs for each in found]),
        np.array([each.by_rotation for each in found]),
    )

    # What J s_i·s_j gives, and each Hessian's part along it.
    shape = left @ right
    dual = shape / (shape**2).sum(axis=(2, 3), keepdims=True) / len(turns)
    by_orbital = np.einsum(
        "tpghxy,tpxy->pgh", np.array([each.by_orbital for each in found]), dual[:, :resolved]
    )
    isotropic = np.einsum("tpxy,tpxy->p", hessians, dual)
    tensors = isotropic[:, None, None] * np.eye(3)
    if has_spin_orbit:
        rest = hessians - isotropic[:, None, None] * shape
        if not is_collinear:
            # Multi-spin terms also bend these Hessians, and would pass for anisotropy.
            plain = curvatures(host.with_settings(spin_orbit_strength=0.0), pairs)
            turned = rotations[:, None] @ plain.pairs @ rotations[:, None].swapaxes(2, 3)
            tensors, rest = (
                np.einsum("tpxy,tpxy->p", turned, dual)[:, None, None] * np.eye(3),
                hessians - turned,
            )
            by_rotation -= plain.by_rotation @ rotations.swapaxes(1, 2)
        normal = np.einsum("tpxa,tpyb->pxyab", left, right).reshape(-1, 9, 9)
        tensors = tensors + (
            np.linalg.pinv(normal, hermitian=True) @ rest.sum(axis=0).reshape(-1, 9, 1)
        ).reshape(-1, 3, 3)
        if is_collinear and needs_anisotropy:
            diagonal = np.array([[1, -1, 0], [1, 1, -2], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])
            tilted = host.turned(diagonal.T @ frame)
            spins = np.concatenate([spins, tilted.spheres.directions[None]])
            by_rotation = np.concatenate([by_rotation, curvatures(tilted).by_rotation[None]])
    stiffness = 0.5 * np.mean([np.einsum("ixx->i", each.on_site) for each in found], axis=0)
    canting = np.cross(found[0].by_rotation, spheres.directions) * (not is_collinear)
    return Survey(tensors, by_orbital, stiffness, spins, by_rotation, canting)


def anisotropy_from_torques(spins: FloatArray, gradients: FloatArray) -> FloatArray:
    """Return the traceless K of each site from its gradients [turn, site, 3], which are those of 2 K s.

    An antisymmetric part is fitted too and dropped: it is the DM vectors beyond the radius.
    """
    transverse = np.eye(3) - spins[..., None] * spins[..., None, :]
    design = np.einsum("tixa,tib->itxab", transverse, spins).reshape(spins.shape[1], -1, 9)
    fitted = (
        np.linalg.pinv(design, rtol=1e-6) @ gradients.swapaxes(0, 1).reshape(len(design), -1, 1)
    ).reshape(-1, 3, 3)
    return 0.25 * (fitted + fitted.swapaxes(1, 2))

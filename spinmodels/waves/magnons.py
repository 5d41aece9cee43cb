"""These functions give the linear spin waves of any stationary state, and the spin-wave stiffness."""

import warnings
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray
from spinkkr.core.checks import positive_number, real_number
from spinkkr.core.energy import Energy, checked_energy, pinned_sites
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.spins import unit_spins
from spinkkr.spinmodels.augmented import LEAST_MOMENT_MUB, dense_hessian
from spinkkr.spinmodels.ewald import batches
from spinkkr.spinmodels.model import SpinModel, lattice_of
from spinkkr.spinmodels.scale import energy_scale_meV
from spinkkr.spinmodels.tables import Terms
from spinkkr.spinmodels.waves.reciprocal import repeating_cell, warn_of_pinned_sites, wave_vectors
from spinkkr.spinmodels.waves.stability import Wave, linearised_pairs, softest_wave, wave_hessians
from spinkkr.spinmodels.waves.zone import LatticeSum, lowest_eigenvalue, lowest_wave

# ħγ/μB of the free electron, the default of the dynamics too.
G_FACTOR = 2.00231930436
# Of the energy scale. Such a curvature changes the waves near it by less than 1% of their bandwidth.
_MARGINAL = 1e-4
_ELSEWHERE = "Find the ground state, in a larger magnetic cell if need be"
# The last state of each model with its softest wave, so that a loop over q searches the zone once.
_SEARCHED: WeakKeyDictionary[SpinModel, tuple[bytes, Wave]] = WeakKeyDictionary()


def spin_waves(
    model: Energy, spins: ArrayLike, q_per_A: ArrayLike = (0, 0, 0), *, g_factor: float = G_FACTOR
) -> FloatArray:
    """Return the energies ħω of the linear waves exp(i(q·r − ωt)) about a stationary state, with every term.

    They are the positive eigenvalues of (g/μ) σ_y H(q), where H is the Hessian in the tangent planes and μ is
    each moment in μB. A ferromagnet of one site with isotropic exchange has ħω = (g/μ) [J(q) − J(0)].

    A state with a torque on it is refused, and so is one that is unstable anywhere in the Brillouin zone. A
    marginal instability away from `q_per_A` gives a warning.

    Parameters
    ----------
    model
        A spin model; or any other `Energy`, which has its normal modes at q = 0 only. Pinned sites do not
        move, and make the supercell the magnetic cell.
    spins
        A direction for each site of the unit cell, or of the supercell if that is the magnetic cell.
    q_per_A
        Cartesian wave vectors, of shape (3,) or (..., 3).
    g_factor
        The g of all spins, by default that of the free electron.

    Returns
    -------
    The energies in meV, of shape (..., free sites), in rising order.
    """
    checked_energy(model, "model")
    q, shape = wave_vectors(q_per_A)
    if isinstance(model, SpinModel):
        cell, state, scale, hessians = _linearised_model(model, spins)
    elif q.any():
        raise InputError("q_per_A", "only a SpinModel has wave vectors", "Leave q_per_A out")
    else:
        cell, state, scale, hessians = _linearised_energy(model, spins)
    free = np.setdiff1d(np.arange(len(state)), pinned_sites(cell))
    if not len(free):
        raise InputError("pinned", "every spin is pinned", "Leave at least one free")
    torque = np.linalg.norm(cell.gradient(state)[free], axis=1).max()
    if torque > 1e-5 * scale:
        cause = f"they feel a torque of {torque:.2g} meV"
        raise InputError("spins", cause, "Relax them first, with relax.newton")
    rates = positive_number(g_factor, "g_factor") / np.maximum(cell.moments_muB[free], LEAST_MOMENT_MUB)
    precession = np.kron(np.diag(rates), [[0, -1j], [1j, 0]])
    energies, moves = np.empty((len(q), len(free))), np.isin(np.arange(2 * len(state)) // 2, free)
    noise = 10 * torque + 1e-9 * scale
    for rows in batches(len(q), 9 * len(state) ** 2):
        values, vectors = np.linalg.eigh(hessians(q[rows])[:, moves][:, :, moves])
        if values.min() < -noise:
            worst = Wave(values.min(), q[rows][values[:, 0].argmin()])
            raise InputError("spins", f"they are unstable: {worst}", _ELSEWHERE)
        # ω are the eigenvalues of precession·H, and so of this Hermitian matrix, zero modes included.
        roots = vectors * np.sqrt(values.clip(0))[:, None, :]
        energies[rows] = np.linalg.eigvalsh(roots.conj().swapaxes(1, 2) @ precession @ roots)[:, len(free) :]
    if isinstance(model, SpinModel) and isinstance(cell, SpinModel):
        _check_whole_zone(model, cell, state, noise, scale)
    return energies.clip(0).reshape(*shape, len(free))


def _check_whole_zone(
    model: SpinModel, cell: SpinModel, spins: FloatArray, noise: float, scale: float
) -> None:
    """Refuse or doubt a state that is unstable at any wave vector, also one that was not asked for."""
    searched = _SEARCHED.get(model)
    if searched is None or searched[0] != spins.tobytes():
        searched = _SEARCHED[model] = spins.tobytes(), softest_wave(cell, spins)
    wave = searched[1]
    if wave.curvature_meV < -max(noise, _MARGINAL * scale):
        raise InputError("spins", f"they are unstable: {wave}", _ELSEWHERE)
    if wave.curvature_meV < -noise:
        message = (
            f"The spins are marginally unstable: {wave}, so waves near it are not physical. {_ELSEWHERE}."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)


class _Linearised(NamedTuple):
    cell: Energy
    spins: FloatArray
    scale_meV: float  # of the terms, which q = 0 alone would not show: there they cancel
    hessians: Callable[[FloatArray], ComplexArray]  # in the tangent planes, for each of some wave vectors


def _linearised_model(model: SpinModel, spins: ArrayLike) -> _Linearised:
    cell, state = magnetic_cell(model, spins)
    return _Linearised(cell, state, energy_scale_meV(cell), wave_hessians(cell, state))


def _linearised_energy(energy: Energy, spins: ArrayLike) -> _Linearised:
    state = unit_spins(spins, len(energy.moments_muB))
    hessian = dense_hessian(energy, state)
    # A band energy carries rounding noise from terms of many eV, even where it is flat.
    scale = np.abs(hessian).max() + 1.0
    return _Linearised(energy, state, scale, lambda q: np.broadcast_to(hessian, (len(q), *hessian.shape)))


def stiffness(
    model: SpinModel,
    spins: ArrayLike | None = None,
    *,
    damping_per_A: float = 0.0,
    g_factor: float = G_FACTOR,
) -> FloatArray:
    """Return the 3×3 D in meV Å² of ħω = q·D·q, for a collinear ferromagnet or ferrimagnet.

    With one site of moment μ in μB, D = −(g/μ) Σ J r rᵀ exp(−η|r|), summed over each pair once, with r its
    bond. Several sublattices also relax their phases against each other.

    It is the exchange stiffness, multi-spin terms included: the gap, the term linear in q from
    Dzyaloshinskii–Moriya vectors and the dipoles are left out. It warns if that exchange leaves the state
    unstable anywhere in the Brillouin zone.

    Parameters
    ----------
    model
        A spin model, which is taken as infinite along its periodic directions.
    spins
        The collinear state, as for `spin_waves`. By default all spins point along z.
    damping_per_A
        The η above, so that a slowly converging sum can be extrapolated to no damping.
    g_factor
        The g of all spins, by default that of the free electron.
    """
    warn_of_pinned_sites(model)
    cell, state = magnetic_cell(model.replace(pinned=()), spins)
    signs = collinear_signs(state)
    moment = abs(signs @ cell.basis_moments_muB)
    if moment < 1e-6 * cell.basis_moments_muB.sum():
        raise InputError("spins", "without a net moment ω is linear in q", "Use spin_waves")
    if real_number(damping_per_A, "damping_per_A") < 0:
        raise InputError("damping_per_A", f"{damping_per_A:g} is negative", "Give 0 or more")
    pairs = linearised_pairs(cell, state)
    i, j = pairs.sites.T
    bonds = cell.basis_positions_A[j] + pairs.cells[:, 1] @ lattice_of(cell) - cell.basis_positions_A[i]
    transverse = np.einsum("tab,ab->t", pairs.values, np.eye(3) - np.outer(state[0], state[0])) / 2
    springs = -signs[i] * signs[j] * transverse * np.exp(-damping_per_A * np.linalg.norm(bonds, axis=1))
    twists = relaxed_twists(cell, i, j, bonds, springs)
    tensor = positive_number(g_factor, "g_factor") / moment * twists.T @ (springs[:, None] * twists)
    if np.linalg.eigvalsh(tensor)[0] < -1e-9 * np.abs(tensor).max():
        message = f"The stiffness is negative: a spiral lies lower than this state. {_ELSEWHERE}."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    elif (wave := _softest_twist(cell, pairs, springs)).curvature_meV < -1e-9 * np.abs(springs).sum():
        message = (
            f"The stiffness is that of a state which the exchange leaves unstable: {wave}. {_ELSEWHERE}."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return tensor


def _softest_twist(cell: SpinModel, pairs: Terms, springs: FloatArray) -> Wave:
    """Return the lowest wave of collinear spins whose `pairs` cost spring · angle²/2."""
    totals = np.bincount(pairs.sites.ravel(), springs.repeat(2), cell.basis_count)
    bonds = Terms("pairs", pairs.sites, pairs.cells, -springs[:, None, None] * np.eye(3))
    couplings = LatticeSum(cell.replace(dipolar=False), bonds, totals[:, None, None] * np.eye(3))
    q = lowest_wave(cell, lambda waves: couplings(waves)[:, ::3, ::3], as_check=True)
    return Wave(lowest_eigenvalue(couplings, q), q)


def relaxed_twists(
    cell: SpinModel, i: IntArray, j: IntArray, bonds: FloatArray, springs: FloatArray
) -> FloatArray:
    """Return for each pair the t with which a long spiral turns its spins by q·t against each other."""
    # A twist costs Σ spring (q·bond + φ_j − φ_i)²/2, and the sublattices choose their phases φ to lower that.
    incidence = np.eye(cell.basis_count)[j] - np.eye(cell.basis_count)[i]
    laplacian = incidence.T @ (springs[:, None] * incidence)
    if np.linalg.eigvalsh(laplacian)[0] < -1e-9 * np.abs(springs).sum():
        cause = "the exchange would turn the sublattices against each other"
        raise InputError("spins", cause, "Give the ground state")
    pulls = incidence.T @ (springs[:, None] * bonds)
    twists = bonds - incidence @ np.linalg.pinv(laplacian, rtol=1e-12, hermitian=True) @ pulls
    periodic = lattice_of(cell)[list(cell.periodic)]
    return twists @ np.linalg.pinv(periodic) @ periodic


def magnetic_cell(model: SpinModel, spins: ArrayLike | None) -> tuple[SpinModel, FloatArray]:
    """Return the one-cell model that `spins` fills, and its spins. None stands for all along z."""
    count = None if spins is None else np.asarray(spins, dtype=object).shape[:1]
    cell = repeating_cell(model, whole_supercell=count == (model.site_count,) or len(model.pinned) > 0)
    if spins is None:
        return cell, np.tile([0.0, 0.0, 1.0], (cell.basis_count, 1))
    if count == (model.basis_count,):
        return cell, np.tile(unit_spins(spins, model.basis_count), (cell.basis_count // model.basis_count, 1))
    return cell, unit_spins(spins, cell.basis_count)


def collinear_signs(spins: FloatArray) -> FloatArray:
    """Return +1 for each spin along the first, −1 for each against it."""
    if np.abs(np.cross(spins, spins[0])).max() > 1e-3:
        remedy = "Give a collinear state, or use spin_waves or Monte Carlo"
        raise InputError("spins", "they are not collinear", remedy)
    return np.sign(spins @ spins[0])

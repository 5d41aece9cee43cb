"""The ordering temperature of classical spins is estimated in mean field and in random-phase theory."""

import warnings
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, optimize

from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray
from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.spinmodels.dipoles import DIPOLE_MEV_A3
from spinkkr.spinmodels.model import SpinModel, lattice_of
from spinkkr.spinmodels.tables import Terms, isotropic_exchange, scalar_tensors
from spinkkr.spinmodels.waves.magnons import collinear_signs, magnetic_cell
from spinkkr.spinmodels.waves.paramagnet import FreeSpins
from spinkkr.spinmodels.waves.reciprocal import repeating_cell, warn_of_pinned_sites
from spinkkr.spinmodels.waves.zone import LatticeSum, lowest_eigenvalue, lowest_wave

MESH_SCALES = (2, 3, 4, 6, 8, 12, 16)
MAX_MESH_ENTRIES = 2e7
_NOTICEABLE_SHIFT = 0.05


def mean_field_tc(model: SpinModel) -> float:
    """Return the temperature in K at which the paramagnet, in mean field and without a field, turns unstable.

    Without on-site anisotropy kT = −λ/3, where λ is the lowest eigenvalue of J(q) at any wave vector.
    Exchange tensors and dipoles count in full, and on-site anisotropy enters through the exact susceptibility
    of each site. Mean field ignores fluctuations, and so lies above the true temperature.

    Parameters
    ----------
    model
        A spin model without local fields or multi-spin terms, taken as infinite along its periodic
        directions.
    """
    warn_of_pinned_sites(model)
    cell = repeating_cell(model)
    _refuse_other_terms(cell)
    couplings = LatticeSum(cell, cell.terms["pairs"])
    free = FreeSpins(cell)

    def matrices(q: FloatArray, thermal_meV: float) -> ComplexArray:
        """Return J(q) between the square roots of ⟨s s⟩ of each site."""
        root = free.root(thermal_meV)
        return root.T @ couplings(q) @ root

    def excess(thermal_meV: float, q: FloatArray) -> float:
        return float(np.linalg.eigvalsh(matrices(q[None], thermal_meV))[0, 0]) + thermal_meV

    q = lowest_wave(cell, couplings)
    # ⟨s s⟩ ≤ 1, so that the Ising limit bounds kT from above.
    highest = -lowest_eigenvalue(couplings, q)
    if highest <= 0:
        return 0.0
    thermal = highest / 3
    if not np.ptp(free.energies_meV, axis=1).max() > 1e-12 * highest:
        return thermal / BOLTZMANN_MEV_PER_K
    for _ in range(20):
        q = lowest_wave(cell, partial(matrices, thermal_meV=thermal))
        if excess(1e-3 * highest, q) >= 0:
            break
        previous = thermal
        thermal = optimize.brentq(excess, 1e-3 * highest, 1.001 * highest, args=(q,), xtol=1e-13 * highest)
        if abs(thermal - previous) < 1e-7 * thermal:
            return thermal / BOLTZMANN_MEV_PER_K
    raise ConvergenceError("No mean-field temperature was found: the anisotropy suppresses the order.")


def rpa_tc(model: SpinModel, spins: ArrayLike | None = None) -> float:
    """Return Tyablikov's random-phase estimate of the ordering temperature in K, for a collinear crystal.

    It uses the isotropic exchange alone. With one site, 1/kT = 3 ⟨1/(J(q) − J(0))⟩ over the zone. The mesh is
    refined until the result stands to 1e-5. It warns if it gets no further than 1e-3, or if the terms left
    out move the mean-field temperature by more than 5%.

    Parameters
    ----------
    model
        A spin model that is coupled in three dimensions, without local fields or multi-spin terms.
    spins
        The ground state, as for `spin_waves`. By default it is a ferromagnet.
    """
    warn_of_pinned_sites(model)
    cell, state = magnetic_cell(model.replace(pinned=()), spins)
    _refuse_other_terms(cell)
    signs, pairs = collinear_signs(state), cell.terms["pairs"]
    isotropic = isotropic_exchange(pairs.values)
    couplings = isotropic * signs[pairs.sites].prod(axis=1)
    # The mesh follows the stiffness, so that the singularity at q = 0 looks round to it.
    spread = np.sqrt(np.abs(couplings) @ pairs.cells[:, 1] ** 2)
    if not spread.all():
        cause = "isotropic exchange in fewer than three dimensions orders only at 0 K"
        raise InputError("model", cause, "Use Monte Carlo, which includes the anisotropy")
    relative = 3 * spread / np.exp(np.log(spread).mean())
    base = 2 * np.ceil(relative / cell.basis_count ** (1 / 3) - 1e-9).astype(int)
    scales = [
        scale for scale in MESH_SCALES if (scale * base).prod() * cell.basis_count**2 <= MAX_MESH_ENTRIES
    ]

    @cache
    def on_mesh(scale: int) -> ComplexArray:
        return _on_shifted_mesh(cell, couplings, scale * base)

    at_zero = np.zeros((cell.basis_count, cell.basis_count))
    np.add.at(at_zero, tuple(pairs.sites.T), couplings)
    order, thermal, error = np.ones(cell.basis_count), np.inf, np.inf
    for last in range(3, len(scales) + 1):
        used = np.array(scales[last - 3 : last])
        # The error of a midpoint sum over a 1/q² singularity is odd in the spacing.
        weights = np.linalg.inv((1.0 / used[:, None]) ** [0, 1, 3])[0]
        previous = thermal
        thermal, order = _solve_sublattices(
            [on_mesh(scale) for scale in used], weights, at_zero + at_zero.T, order
        )
        if (error := abs(previous / thermal - 1)) < 1e-5:
            break
    if error > 1e-2:
        message = "The RPA sum over the zone does not converge: the cell is too large, or the order too soft."
        raise ConvergenceError(message)
    _warn_of_anisotropy(model.replace(pinned=()))
    if error > 1e-3:
        message = (
            f"The RPA temperature is converged only to {error:.1%}. "
            "Give the smallest magnetic cell; for that, no finer mesh is available."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return thermal / BOLTZMANN_MEV_PER_K


def _solve_sublattices(
    meshes: list[ComplexArray], weights: FloatArray, at_zero: FloatArray, order: FloatArray
) -> tuple[float, FloatArray]:
    """Return kT and the ratios of the sublattices' vanishing moments m, at which each 3kT ⟨M⁻¹⟩_aa = 1.

    M_ab(q) = J_ab(q) − δ_ab Σ_c J_ac(0) m_c/m_a, with J in the frame of the ordered spins.
    """
    for _ in range(300):
        fields = np.diag(-(at_zero @ order) / order)
        try:
            factors = [np.linalg.cholesky(mesh + fields) for mesh in meshes]
        except np.linalg.LinAlgError:
            remedy = "Give that; luttinger_tisza finds its wave vector"
            raise InputError("spins", "they are not the ground state of the exchange", remedy) from None
        green = weights @ [
            (np.abs(np.linalg.inv(factor)) ** 2).sum(axis=1).mean(axis=0) for factor in factors
        ]
        mean = np.average(green, weights=order)
        if np.average(np.abs(green / mean - 1), weights=order) < 1e-7:
            return 1 / (3 * mean), order
        order = order * mean / green
    raise ConvergenceError("The sublattice moments of the RPA did not converge.")


def _on_shifted_mesh(cell: SpinModel, couplings: FloatArray, mesh: IntArray) -> ComplexArray:
    """Return J_ab at the wave vectors (k + ½)/mesh by FFT. Of q and −q, only one is kept."""
    pairs = cell.terms["pairs"]
    offsets = pairs.cells[:, 1]
    table = np.zeros((*mesh, cell.basis_count, cell.basis_count), dtype=complex)
    np.add.at(
        table, (*(offsets % mesh).T, *pairs.sites.T), couplings * np.exp(-1j * np.pi * offsets @ (1 / mesh))
    )
    half = fft.fftn(table, axes=(0, 1, 2), overwrite_x=True)[: mesh[0] // 2].reshape(-1, *table.shape[3:])
    return half + half.conj().swapaxes(1, 2)


def _refuse_other_terms(cell: SpinModel) -> None:
    if cell.terms["fields"].values.any():
        cause = "local fields polarise it at every temperature"
        raise InputError("model", cause, "Use Monte Carlo, or leave them out")
    if cell.has_multi_spin_terms:
        cause = "this estimate cannot hold multi-spin terms"
        raise InputError("model", cause, "Use Monte Carlo, or leave them out")


def _warn_of_anisotropy(model: SpinModel) -> None:
    """Warn if the terms that the random-phase estimate leaves out matter.

    They are judged by what they do to the mean-field temperature, since their many small parts largely
    cancel.
    """
    cell = repeating_cell(model)
    pairs = cell.terms["pairs"]
    isotropic = isotropic_exchange(pairs.values)
    rest = pairs.values - scalar_tensors(isotropic)
    left_out = np.linalg.norm(rest, ord=2, axis=(1, 2)).sum() + np.abs(cell.terms["polynomials"].values).sum()
    left_out += np.ptp(np.linalg.eigvalsh(cell.onsite_meV), axis=1).sum()
    if cell.dipolar:
        volume = abs(np.linalg.det(lattice_of(cell)))
        left_out += 2 * np.pi * DIPOLE_MEV_A3 * cell.basis_moments_muB.sum() ** 2 / volume
    if left_out < _NOTICEABLE_SHIFT * np.abs(isotropic).sum():
        return
    exchange = Terms("pairs", pairs.sites, pairs.cells, scalar_tensors(isotropic))
    try:
        shift = mean_field_tc(cell) / mean_field_tc(cell.replace(terms=[exchange], dipolar=False)) - 1
    except ConvergenceError:  # the anisotropy suppresses the order
        shift = -1.0
    if abs(shift) > _NOTICEABLE_SHIFT:
        message = (
            f"The RPA temperature leaves out anisotropic terms that change the mean-field one by "
            f"{shift:+.0%}. Monte Carlo includes them."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)

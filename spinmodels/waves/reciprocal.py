"""These functions give J(q), the Luttinger–Tisza bound and the energies of spirals.

Wave vectors are Cartesian, in 1/Å, with the shape (3,) or (..., 3). The lattice is infinite along the
periodic directions, whatever the supercell. Along an open direction every layer of the supercell is a site
of the cell, so a slab of one-site layers has as many sites as layers.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.checks import real_array
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.spins import tangent_frames, unit_spins, unit_vector
from spinkkr.spinmodels.disorder import as_one_cell
from spinkkr.spinmodels.model import SpinModel, lattice_of, require_model
from spinkkr.spinmodels.tables import Terms
from spinkkr.spinmodels.waves.spirals import OrderSearch, spiral_parts
from spinkkr.spinmodels.waves.zone import LatticeSum, lowest_wave

MAX_CELL_SITES = 2000


class LuttingerTisza(NamedTuple):
    """The lowest mode of J(q) has the spins Re(amplitudes[a] exp(i q·r)), and `energy_meV` per site.

    No state lies below that energy. It is the ground state's where the mode, or a sum of equivalent ones,
    has spins of equal length: always with isotropic exchange and one site in the cell.
    """

    q_per_A: FloatArray
    energy_meV: float
    amplitudes: ComplexArray


def exchange_matrix(model: SpinModel, q_per_A: ArrayLike) -> ComplexArray:
    """Return the Fourier transform J_ab(q) = Σ_R J_ab(R) exp(i q·(R + r_b − r_a)) of the pair tensors.

    The sum runs over all neighbours of site a and includes the dipoles, but no on-site or multi-spin term.
    With one site and isotropic exchange, a flat spiral has the energy J(q)/2 per site.

    Parameters
    ----------
    model
        A spin model, which is taken as infinite along its periodic directions.
    q_per_A
        Cartesian wave vectors, of shape (3,) or (..., 3).

    Returns
    -------
    The tensors in meV, of shape (..., sites, sites, 3, 3).
    """
    cell = repeating_cell(model)
    q, shape = wave_vectors(q_per_A)
    matrices = LatticeSum(cell, cell.terms["pairs"])(q)
    return matrices.reshape(*shape, cell.basis_count, 3, cell.basis_count, 3).swapaxes(-3, -2)


def luttinger_tisza(model: SpinModel) -> LuttingerTisza:
    """Search the Brillouin zone for the lowest mode of exchange, dipoles and second-order anisotropy.

    If λ is the lowest eigenvalue of J(q) + 2K at any q, no state lies below λ/2 per site. It warns if that
    mode has no spins of equal length, and the lowest state that has them lies at another wave vector or is
    not collinear. The warning gives that state's wave vector and energy.

    Parameters
    ----------
    model
        A spin model without fields or higher-order terms, taken as infinite along its periodic directions.

    Returns
    -------
    The mode's `q_per_A`, its `energy_meV` per site, and its complex `amplitudes`, of shape (sites, 3).
    """
    warn_of_pinned_sites(model)
    mode, order = lowest_mode_and_order(model)
    if order.departs_from_mode:
        warnings.warn(order.departure(), AccuracyWarning, stacklevel=2)
    return mode


def lowest_mode_and_order(model: SpinModel) -> tuple[LuttingerTisza, OrderSearch]:
    """Return what `luttinger_tisza` does, without its warning, and the search for the lowest true state."""
    cell = repeating_cell(model)
    if cell.has_multi_spin_terms or len(cell.terms["polynomials"]) or cell.zeeman_meV.any():
        cause = "the method holds only for an energy quadratic in the spins"
        raise InputError("model", cause, "Leave out fields and higher-order terms, or use spiral_energy")
    couplings = LatticeSum(cell, cell.terms["pairs"], 2 * cell.onsite_meV)
    q = lowest_wave(cell, couplings)
    values, vectors = np.linalg.eigh(couplings(q[None])[0])
    amplitudes = np.sqrt(cell.basis_count) * vectors[:, 0].reshape(-1, 3)
    return LuttingerTisza(q, float(values[0]) / 2, amplitudes), OrderSearch(cell, q)


def spiral_energy(
    model: SpinModel, q_per_A: ArrayLike, *, axis: ArrayLike = (0, 0, 1), spins: ArrayLike | None = None
) -> FloatArray:
    """Return the energy per site in meV, with every term, of spirals in which a spin at r has turned by q·r.

    The energy is averaged over a common phase, as in an incommensurate spiral, so it lacks what anisotropy
    gains by locking a commensurate one.

    Parameters
    ----------
    model
        A spin model, which is taken as infinite along its periodic directions.
    q_per_A
        Cartesian wave vectors, of shape (3,) or (..., 3). The result has one number for each.
    axis
        The direction about which the spins turn, right-handedly.
    spins
        The direction of each site of the cell before that turn, which sets cone angles and phases. By default
        the spiral is flat.
    """
    warn_of_pinned_sites(model)
    cell = repeating_cell(model)
    q, shape = wave_vectors(q_per_A)
    normal = unit_vector(axis, "axis")
    flat = np.tile(tangent_frames(normal[None])[0, 0], (cell.basis_count, 1))
    start = flat if spins is None else unit_spins(spins, cell.basis_count)
    along, circling = spiral_parts(start, normal)
    energies = np.full(len(q), np.vdot(cell.zeeman_meV, along))
    # Seven phases average a polynomial of sixth order exactly.
    phases = np.exp(2j * np.pi * np.arange(7) / 7)[:, None, None, None]
    for table in (table for kind, table in cell.terms.items() if kind != "fields"):
        points = cell.basis_positions_A[table.sites] + table.cells @ lattice_of(cell)
        for index, wave in enumerate(q if len(table) else ()):
            turned = phases * circling[table.sites] * np.exp(1j * points @ wave)[..., None]
            energies[index] += table.energies(along[table.sites] + turned.real).sum() / 7
    if cell.dipolar:
        dipoles = LatticeSum(cell, Terms.join("pairs", []))
        energies += (circling.ravel().conj() @ dipoles(q) @ circling.ravel()).real / 4
        energies += (along.ravel() @ dipoles(np.zeros((1, 3))) @ along.ravel()).real / 2
    return (energies / cell.basis_count).reshape(shape)


def warn_of_pinned_sites(model: SpinModel) -> None:
    """Warn the caller of a public function about the perfect lattice that it leaves pinned sites out."""
    require_model(model)
    if len(model.pinned):
        message = (
            "This result leaves the pinning out, and holds for free spins. "
            "Give model.replace(pinned=[]) if that is meant; only drivers and spin_waves hold pinned sites."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)


def wave_vectors(q_per_A: ArrayLike) -> tuple[FloatArray, tuple[int, ...]]:
    """Return a user's wave vectors as rows, and the shape in which they came."""
    shape = np.asarray(q_per_A, dtype=object).shape[:-1]
    return real_array(q_per_A, (*shape, 3), "q_per_A").reshape(-1, 3), shape


def repeating_cell(model: SpinModel, whole_supercell: bool = False) -> SpinModel:
    """Return the model whose one cell is what repeats: all of the open directions, or the supercell."""
    require_model(model)
    if not whole_supercell:
        model = model.replace(supercell=np.where(model.periodic, 1, model.supercell), pinned=())
    if model.site_count > MAX_CELL_SITES:
        cause = f"the cell that repeats has {model.site_count} sites, and {MAX_CELL_SITES} is the limit"
        remedy = "Use the smallest magnetic cell, and fewer cells along open directions"
        raise InputError("supercell", cause, remedy)
    return as_one_cell(model)

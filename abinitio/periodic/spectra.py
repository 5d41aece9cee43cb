"""Densities of states and Bloch spectral functions: −Im/π of the Green's function in the atomic spheres."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio import angular
from spinkkr.abinitio.contour import Contour
from spinkkr.abinitio.green.equation import Equation, Sums
from spinkkr.abinitio.green.host import GreenFunction, Host, worker_count
from spinkkr.abinitio.host.solution import HostSolution, solved_host
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.capacity import require_memory
from spinkkr.core.errors import InputError
from spinkkr.core.parallel import serial_blas, spread_map
from spinkkr.core.progress import progress_bar
from spinkkr.core.units import BOHR_A, RYDBERG_EV

ENERGY_RANGE_EV, BROADENING_RANGE_EV = (-30.0, 10.0), (0.001, 2.0)
_ORBITALS = "s py pz px dxy dyz dz2 dxz dx2-y2 f-3 f-2 f-1 f0 f1 f2 f3"


@dataclass(frozen=True)
class DensityOfStates:
    """`states_per_eV` is [energy, site, (majority, minority), orbital], by each site's own spin axis."""

    energies_eV: FloatArray
    orbitals: list[str]
    states_per_eV: FloatArray


@dataclass(frozen=True)
class SpectralFunction:
    """`states_per_eV` is [energy, k, site], and `spin_per_eV` has a last axis for ⟨σ⟩."""

    energies_eV: FloatArray
    k_per_A: FloatArray
    states_per_eV: FloatArray
    spin_per_eV: FloatArray


def density_of_states(
    host: HostSolution, energies_eV: ArrayLike, *, broadening_eV: float = 0.15
) -> DensityOfStates:
    """Return n(ε) = −(1/π) Im Tr G(ε + iΓ) in states per eV, for each sphere, spin and orbital.

    Parameters
    ----------
    host
        What `solve_bulk` or `solve_surface` returns.
    energies_eV
        The energies ε, counted from the Fermi level, between −30 and 10 eV.
    broadening_eV
        The half width Γ of the Lorentzian into which each level is spread, from 0.001 to 2 eV.
    """
    given, energies, electrons, equation = _prepared(host, energies_eV, broadening_eV)
    size = (electrons.settings.lmax + 1) ** 2
    along = np.tensordot(electrons.spheres.directions, angular.PAULI, 1)
    by_spin = 0.5 * (np.eye(2) + np.array([1, -1])[:, None, None] * along[:, None])
    by_orbital = np.eye(size)[:, None] * np.eye(size)[:, :, None]
    projectors = np.einsum("isuv,lab->isluavb", by_spin, by_orbital).reshape(len(along), *3 * [2 * size])

    # A curve tolerates more noise than self-consistency does, so the mesh is that of twice the width.
    line = Contour(electrons.bottom, energies, np.zeros_like(energies), 2 * energies.imag)

    with progress_bar("density of states", len(given)) as advance:

        def at(green: GreenFunction, average: Sums) -> FloatArray:
            factors, constants = green.waves.projections(projectors)
            advance()
            return (np.einsum("ioab,iab->io", factors, average.blocks) + constants).imag

        states = -np.array(electrons.map(at, equation, line)) / (np.pi * RYDBERG_EV)
    return DensityOfStates(given, _ORBITALS.split()[:size], states.reshape(len(given), -1, 2, size))


def spectral_function(
    host: HostSolution, k_per_A: ArrayLike, energies_eV: ArrayLike, *, broadening_eV: float = 0.1
) -> SpectralFunction:
    """Return A(k, ε) = −(1/π) Im Tr G(k, ε + iΓ) in states per eV for each sphere, and its spin.

    Its mean over the Brillouin zone is the density of states.

    Parameters
    ----------
    host
        What `solve_bulk` or `solve_surface` returns.
    k_per_A
        Cartesian wave vectors in 1/Å, shape (n, 3). Layers take the part in their plane.
    energies_eV
        The energies ε, counted from the Fermi level, between −30 and 10 eV.
    broadening_eV
        The half width Γ of the Lorentzian into which each level is spread, from 0.001 to 2 eV.
    """
    given, energies, electrons, equation = _prepared(host, energies_eV, broadening_eV)
    kpoints, lmax = np.array(k_per_A, float), electrons.settings.lmax
    if kpoints.ndim != 2 or kpoints.shape[1] != 3 or not len(kpoints) or not np.isfinite(kpoints).all():
        raise InputError("k_per_A", "it is not a list of wave vectors", "Give rows of three numbers in 1/Å")
    sites, size = len(electrons.lattice), 2 * (lmax + 1) ** 2
    require_memory(64 * len(kpoints) * sites * (len(given) + 2 * size**2), "k_per_A", "Use fewer points")
    kpoints[:, len(electrons.lattice.vectors) :] = 0
    operators = np.broadcast_to([np.eye(size), *angular.pauli(lmax)], (sites, 4, size, size))

    with progress_bar("spectral function", len(given)) as advance, serial_blas():

        def at(energy: complex) -> FloatArray:
            green = electrons.at(energy, equation)
            factors, constants = green.waves.projections(operators)
            blocks = green.paths.resolve(BOHR_A * kpoints)
            advance()
            return (np.einsum("ioab,kiab->kio", factors, blocks) + constants).imag

        # Where energies are fewer, as for a Fermi surface, the workers divide the chunks of k-points.
        by_energy = len(energies) >= min(worker_count(), len(kpoints) / equation.chunk_length)
        traces = spread_map(at, energies) if by_energy else [at(energy) for energy in energies]
    found = -np.array(traces) / (np.pi * RYDBERG_EV)
    return SpectralFunction(given, kpoints, found[..., 0], found[..., 1:])


def _prepared(
    host: HostSolution, energies_eV: ArrayLike, broadening_eV: float
) -> tuple[FloatArray, ComplexArray, Host, Equation]:
    """Return the energies in eV and as complex ones in Ry, the host, and its equation for them."""
    given, (low, high) = np.array(energies_eV, float), ENERGY_RANGE_EV
    if given.ndim != 1 or not len(given) or not low <= given.min() <= given.max() <= high:
        raise InputError("energies_eV", "they are out of range", f"List energies from {low:g} to {high:g} eV")
    low, high = BROADENING_RANGE_EV
    if not isinstance(broadening_eV, Real) or not low <= broadening_eV <= high:
        raise InputError(
            "broadening_eV", f"{broadening_eV!r} is not supported", f"Give {low:g} to {high:g} eV"
        )
    electrons = solved_host(host).host
    energies = electrons.fermi_energy + (given + 1j * broadening_eV) / RYDBERG_EV
    span = electrons.span(energies.real.min() - 0.2, energies.real.max())
    return given, energies, electrons, electrons.equation(span=span)

"""Energies, fields and a skyrmion's collapse barrier beside Spirit's. `pytest -s` prints the figures."""

from contextlib import contextmanager

import numpy as np
import pytest

from spinkkr.core.spins import random_spins
from spinkkr.relax import gneb, newton
from spinkkr.spinmodels import SpinModel, terms

pytest.importorskip("spirit")

from spirit import chain, simulation, state, system, transition
from spirit.parameters import gneb as gneb_parameters
from spirit.parameters import llg as llg_parameters

X, Y, Z = np.eye(3)
SQUARE = """
bravais_lattice sc
lattice_constant 2.5
n_basis_cells {size} {size} 1
boundary_conditions {wraps} {wraps} 0
hamiltonian heisenberg_pairs
mu_s 2
external_field_magnitude {field}
external_field_normal 0 0 1
anisotropy_magnitude 0.5
anisotropy_normal 0 0 1
n_interaction_pairs 2
i j da db dc Dijx Dijy Dijz Jij
0 0 1 0 0 0 -3.5 0 10
0 0 0 1 0 3.5 0 0 10
log_to_console 0
log_to_file 0
llg_output_any 0
gneb_output_any 0
"""
MORE_TERMS = {
    "plain": ("", []),
    "dipoles": ("ddi_method fft\nddi_n_periodic_images 0 0 0\n", []),
    "cubic": (
        "cubic_anisotropy_magnitude 0.75\n",
        [terms.polynomial_anisotropy(0, dict.fromkeys([(4, 0, 0), (0, 4, 0), (0, 0, 4)], -0.375))],
    ),
    "quadruplet": (
        "n_interaction_quadruplets 1\ni j da_j db_j dc_j k da_k db_k dc_k l da_l db_l dc_l Q\n"
        "0 0 1 0 0 0 0 1 0 0 1 1 0 1.5\n",
        [
            terms.pair_product(
                [0] * 4, cells=[0 * X, X, Y, X + Y], first_meV=-1.5 * np.eye(3), second=np.eye(3)
            )
        ],
    ),
}


def our_model(size, wraps, field, more=(), **options):
    """Spirit has a minus sign before J, D and K."""
    parts = [terms.exchange(0, 0, cell=cell, J_meV=-10, D_meV=3.5 * np.cross(Z, cell)) for cell in (X, Y)]
    parts += [terms.uniaxial_anisotropy(0, axis=Z, K_meV=-0.5), *more]
    options |= {"supercell": (size, size, 1), "periodic": (wraps, wraps, False), "field_T": field * Z}
    return SpinModel([[0, 0, 0]], [2], parts, cell_A=2.5 * np.eye(3), **options)


@contextmanager
def their_model(folder, size, wraps, field, more=""):
    (folder / "input.cfg").write_text(SQUARE.format(size=size, wraps=int(wraps), field=field) + more)
    with state.State(str(folder / "input.cfg"), quiet=True) as handle:
        yield handle


def swapped(vectors):
    """Spirit counts sites fastest along the first direction."""
    size = round(len(vectors) ** 0.5)
    return vectors.reshape(size, size, 3).swapaxes(0, 1).reshape(-1, 3).copy()


@pytest.mark.parametrize(
    ("case", "wraps"),
    [("plain", True), ("plain", False), ("cubic", True), ("quadruplet", True), ("dipoles", False)],
)
def test_energy_and_field(case, wraps, tmp_path):
    text, parts = MORE_TERMS[case]
    model = our_model(6, wraps, 5, parts, dipolar=case == "dipoles")
    spins = random_spins(36, np.random.default_rng(0))
    with their_model(tmp_path, 6, wraps, 5, text) as handle:
        system.get_spin_directions(handle)[:] = swapped(spins)
        system.update_data(handle)
        energy = system.get_energy(handle)
        # Spirit fills its field only in a step of the dynamics, so take one that moves nothing.
        llg_parameters.set_timestep(handle, 1e-15)
        simulation.start(handle, simulation.METHOD_LLG, simulation.SOLVER_DEPONDT, n_iterations=1)
        field = swapped(system.get_effective_field(handle))
    errors = abs(model.energy(spins) - energy), np.abs(model.gradient(spins) + field).max()
    print(f"{case}: energy {energy:.5f} meV, off by {errors[0]:.1e}; field off by {errors[1]:.1e} meV")
    # Spirit hands energies over in single precision.
    assert errors[0] < 2e-5 and errors[1] < 2e-6


def test_collapse_barrier_of_a_skyrmion(tmp_path):
    size, field, images = 16, 8, 10
    model = our_model(size, True, field)
    arms = model.positions_A / 2.5 - [7.5, 7.5, 0]
    radius = np.linalg.norm(arms, axis=1, keepdims=True)
    polar = np.pi * np.exp(-radius / 2.5)
    guess, uniform = np.sin(polar) * arms / radius + np.cos(polar) * Z, np.tile(Z, (size**2, 1))
    path = gneb(model, newton(model, guess).spins, uniform, images=images)

    with their_model(tmp_path, size, True, field) as handle:
        system.get_spin_directions(handle)[:] = swapped(guess)
        llg_parameters.set_convergence(handle, 1e-8)
        simulation.start(handle, simulation.METHOD_LLG, simulation.SOLVER_LBFGS_OSO, n_iterations=5000)
        chain.image_to_clipboard(handle)
        chain.set_length(handle, images)
        system.get_spin_directions(handle, idx_image=images - 1)[:] = uniform
        transition.homogeneous(handle, 0, images - 1)
        gneb_parameters.set_convergence(handle, 1e-6)
        simulation.start(handle, simulation.METHOD_GNEB, simulation.SOLVER_VP, n_iterations=2000)
        gneb_parameters.set_image_type_automatically(handle)
        simulation.start(handle, simulation.METHOD_GNEB, simulation.SOLVER_VP, n_iterations=10000)
        chain.update_data(handle)
        energies = np.array(chain.get_energy(handle))
    barrier = energies.max() - energies[0]
    print(f"barrier {path.barrier_meV:.5f} meV after {path.iterations} iterations; Spirit {barrier:.5f} meV")
    assert path.converged and path.barrier_meV > 1
    assert path.saddle_hessian_meV[0] < 0 < path.saddle_hessian_meV[1]
    # Single precision resolves 5e-4 meV of a total of 5500 meV.
    assert path.barrier_meV == pytest.approx(barrier, abs=1e-3)

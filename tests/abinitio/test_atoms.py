"""Bound states, exchange and correlation, free atoms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.abinitio.atom.bound import LIGHT_SPEED, Orbital, RadialPotential, orbitals
from spinkkr.abinitio.atom.free_atom import free_atom
from spinkkr.abinitio.atom.mesh import RadialMesh
from spinkkr.abinitio.atom.xc import lsda

FINE = RadialMesh(60.0, points=6000, step=0.004)
SUPPORTED = [*range(1, 58), *range(70, 84)]

# Hartree; Čertík, Pask and Vackář, "dftatom: a robust and general Schrödinger and Dirac solver for atomic
# structure calculations" (2013). Z: total energy, 1s, and the outermost d (j = 5/2) and s levels.
SCHROEDINGER = {
    24: (-1042.030238, -213.881191, -0.118123, -0.150445),
    26: (-1261.093056, -254.225505, -0.295049, -0.197978),
    27: (-1380.091264, -275.616639, -0.322368, -0.204497),
    29: (-1637.785861, -320.788520, -0.202272, -0.172056),
    79: (-17860.790943, -2683.508245, -0.304739, -0.162334),
}
DIRAC = {
    24: (-1047.738289, -215.028330, -0.114177, -0.153614),
    26: (-1269.229080, -255.897914, -0.283569, -0.201120),
    27: (-1389.695823, -277.615154, -0.309066, -0.208137),
    29: (-1650.910397, -323.589540, -0.192273, -0.178039),
    79: (-18998.624707, -2942.788881, -0.241534, -0.222547),
}


@pytest.mark.parametrize("c", [LIGHT_SPEED, 10 * LIGHT_SPEED])
@pytest.mark.parametrize(("n", "kappa"), [(1, -1), (2, 1), (2, -2), (4, 3), (5, -3), (6, -1)])
def test_dirac_coulomb_levels(n, kappa, c):
    coupling = 2 * 79 / c
    gamma = np.sqrt(kappa**2 - coupling**2)
    exact = c**2 / 2 * np.expm1(-0.5 * np.log1p((coupling / (n - abs(kappa) + gamma)) ** 2))
    level, _ = RadialPotential(FINE, -2 * 79 / FINE.r, c).bound_state(Orbital(n, kappa, 1))
    assert level == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("number", SCHROEDINGER)
@pytest.mark.parametrize(("table", "c"), [(SCHROEDINGER, np.inf), (DIRAC, 2 * 137.0359895)])
def test_free_atoms_match_the_published_tables(number, table, c):
    atom = free_atom(number, "vwn", c, FINE, relativistic_exchange=True)
    levels = {(orbital.n, orbital.kappa): level for orbital, level in atom.levels.items()}
    period = 6 if number == 79 else 4
    found = [atom.total_energy, levels[1, -1], levels[period - 1, -3], levels[period, -1]]
    assert np.array(found) / 2 == pytest.approx(table[number], abs=1e-5)


def test_every_supported_atom_is_neutral_and_converges():
    for number in SUPPORTED:
        assert sum(orbital.electrons for orbital in orbitals(number)) == pytest.approx(number)
        assert max(free_atom(number, "pz81", LIGHT_SPEED).levels.values()) < 0


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sampled_from(["pz81", "vwn"]), st.floats(-5, 2), st.floats(-0.95, 0.95))
def test_potential_and_field_are_derivatives_of_the_energy(xc, exponent, polarisation):
    n = np.array([10.0**exponent])
    m, h = polarisation * n, 1e-5 * n

    def energy(n, m):
        return n * lsda(n, m, xc)[0]

    _, potential, field = lsda(n, m, xc)
    assert potential == pytest.approx((energy(n + h, m) - energy(n - h, m)) / (2 * h), rel=1e-7)
    assert field == pytest.approx((energy(n, m + h) - energy(n, m - h)) / (2 * h), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("polarisation", [0.0, 1.0])
def test_the_two_fits_of_the_electron_gas_agree(polarisation):
    n = 3 / (4 * np.pi * np.array([0.5, 1.5, 2, 5, 10]) ** 3)
    assert lsda(n, polarisation * n, "pz81")[0] == pytest.approx(
        lsda(n, polarisation * n, "vwn")[0], abs=3e-3
    )


def test_hartree_potential_of_a_uniform_sphere():
    mesh = RadialMesh(2.5)
    assert mesh.hartree(3 * mesh.r**2 / 2.5**3) == pytest.approx((3 - (mesh.r / 2.5) ** 2) / 2.5, rel=1e-6)

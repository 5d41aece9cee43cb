"""Steps on a spin model check their premises: stability, the supercell, the energy scale and pinning."""

import numpy as np
import pytest

import spinkkr
from spinkkr import AccuracyWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::spinkkr.AccuracyWarning")
X, Y, Z = np.eye(3, dtype=int).tolist()
SITE = {"position_A": [0, 0, 0], "moment_muB": 2.0}


def crystal(*bonds, **keys):
    pairs = [{"i": 0, "j": 0, "cell": cell, "J_meV": J} for cell, J in bonds]
    return {"cell_A": 2.5 * np.eye(3), "sites": [SITE], "pairs": pairs, **keys}


def result_of(model, task, **keys):
    return spinkkr.run({"model": model, "step": [{"task": task, **keys}]}).steps[task]


def test_spin_waves_are_refused_for_an_instability_off_the_path():
    with pytest.raises(InputError, match="curvature is -12 meV"):
        result_of(crystal((X, -10), (Y, -10), (Z, 3), ([0, 0, 2], -2)), "spin-waves")


@pytest.mark.parametrize("keys", [{"starts": 1}, {"method": "newton"}])
def test_an_odd_supercell_is_told_of(keys):
    model = crystal((X, 10), (Y, 10), (Z, 10), supercell=[3, 3, 3])
    with pytest.warns(AccuracyWarning, match=r"\[3, 3, 3\].*\[2, 2, 2\] holds an order of -30 meV"):
        result_of(model, "ground-state", **keys)
    assert result_of(model | {"supercell": [2, 2, 2]}, "ground-state", **keys)["energy_meV"] == pytest.approx(
        -240
    )


def test_newton_leaves_a_seeded_wall_and_a_metastable_order_alone():
    easy = [{"site": 0, "axis": Z, "K_meV": -1}]
    ring = crystal((X, 10), supercell=[31, 1, 1], anisotropy=easy)
    staggered = np.outer((-1) ** np.arange(31), Z)
    wall = result_of(ring, "ground-state", method="newton", spins=staggered)
    assert wall["energy_meV"] + 11 * 31 == pytest.approx(4 * np.sqrt(10 / 2), rel=0.02)
    with pytest.warns(AccuracyWarning, match="holds an order of -11 meV"):
        result_of(ring, "ground-state", method="newton", spins="random")
    metastable = crystal((X, 0.2), supercell=[1, 1, 1], anisotropy=easy)
    assert result_of(metastable, "ground-state", method="newton")["energy_meV"] == pytest.approx(-0.8)


@pytest.mark.parametrize("method", ["search", "newton"])
def test_distant_dipoles_line_up(method):
    model = {"sites": [SITE, SITE | {"position_A": [100, 0, 0]}], "dipolar": True}
    result = result_of(model, "ground-state", method=method)
    assert result["energy_meV"] == pytest.approx(-2 * 4 * 0.0536815 / 100**3, rel=1e-5)
    assert np.abs(result["spins"][:, 0]) == pytest.approx(1) and result["stationary_point"] == "minimum"
    assert (
        result_of(model, "ground-state", method="newton", leave_saddles=False)["stationary_point"] == "saddle"
    )


def test_a_pinned_spin_stays_in_a_rotation():
    model = {
        "sites": [SITE, SITE | {"position_A": [2.5, 0, 0]}],
        "pairs": [{"i": 0, "j": 1, "J_meV": -10.0}],
        "anisotropy": [{"site": 0, "axis": Z, "K_meV": -1}],
        "pinned": [0],
    }
    result = result_of(model, "rotation")
    assert result["energies_meV"] == pytest.approx(-1 - 10 * np.cos(np.radians(result["angles_deg"])))
    with pytest.raises(InputError, match="every spin is pinned"):
        spinkkr.check({"model": model | {"pinned": [0, 1]}, "step": [{"task": "rotation"}]})


def test_ordering_gives_the_spiral_of_a_distorted_kagome_lattice():
    cell = np.array([[2, 0, 0], [1, 3**0.5, 0], [0, 0, 9]])
    bonds = [(0, 1, [0, 0, 0], 1), (0, 2, [0, 0, 0], 1), (1, 2, [0, 0, 0], 0.6)]
    bonds += [(0, 1, [-1, 0, 0], 1), (0, 2, [0, -1, 0], 0.9), (1, 2, [1, -1, 0], 0.7)]
    model = {
        "cell_A": cell,
        "sites": [SITE, SITE | {"position_A": cell[0] / 2}, SITE | {"position_A": cell[1] / 2}],
        "pairs": [dict(zip(("i", "j", "cell", "J_meV"), bond, strict=True)) for bond in bonds],
    }
    with pytest.warns(AccuracyWarning, match="no unit spins"):
        result = result_of(model, "ordering", points=2)
    # Each triangle has its own lowest energy, and the spiral makes up the difference of their angles.
    assert result["order_energy_meV"] == pytest.approx(-(1 / 0.6 + 1.2 + 0.9 / 0.7 + 0.63 + 0.7 / 0.9) / 6)
    assert np.linalg.norm(result["ordering_q_per_A"]) > 0.05
    assert result["energy_bound_meV"] < result["order_energy_meV"]


def test_the_topological_charge_of_mapped_spins_passes_the_check():
    gold = {"bulk": {"element": "Au", "lattice": "fcc", "a_A": 4.0644}}
    steps = [{"task": "exchange"}, {"task": "ground-state", "observables": {"topological_charge": {}}}]
    surface = {"miller": [1, 1, 1], "substrate_layers": 2, "vacuum_layers": 2}
    film = gold | {"model": {"supercell": [4, 4, 1]}, "step": steps}
    spinkkr.check(film | {"surface": surface | {"overlayers": ["Fe"]}})
    atoms = [{"element": "Cr", "site": site} for site in ([0, 0, 1], [1, 0, 1], [0, 1, 1])]
    spinkkr.check(gold | {"surface": surface, "cluster": {"atoms": atoms}, "step": steps})
    with pytest.raises(InputError, match="no triangle"):
        spinkkr.check(gold | {"surface": surface, "cluster": {"atoms": atoms[:2]}, "step": steps})

"""Each task on a spin model, against a closed form."""

import numpy as np
import pytest

import spinkkr
from spinkkr import AccuracyWarning, InputError
from spinkkr.core.spins import random_spins
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T as MU_B
from spinkkr.core.units import BOLTZMANN_MEV_PER_K as K_B
from spinkkr.core.units import GYROMAGNETIC_RAD_PER_FS_T as GAMMA

pytestmark = pytest.mark.filterwarnings("error::spinkkr.AccuracyWarning")
EASY_Z = {"anisotropy": [{"site": 0, "axis": [0, 0, 1], "K_meV": -0.5}]}


def last_step(model, *steps):
    """The last step's entry in the summary."""
    results = spinkkr.run({"model": model, "step": steps})
    assert results.converged
    return list(results.summary["steps"].values())[-1]


def langevin(x):
    return 1 / np.tanh(x) - 1 / x


def test_exchange_reports_the_model_as_read(dimer):
    result = last_step(dimer | EASY_Z, {"task": "exchange"})
    tensor = [[-4, 0, -3], [0, -4, 0], [3, 0, -4]]
    assert result["pairs"] == [
        {
            "i": 0,
            "j": 1,
            "cell": [0, 0, 0],
            "distance_A": 2.5,
            "J_meV": -4,
            "D_meV": [0, 3, 0],
            "tensor_meV": tensor,
        }
    ]
    np.testing.assert_array_equal(result["anisotropy_meV"], [np.diag([0, 0, -0.5]), np.zeros((3, 3))])


def test_every_term_enters_with_its_documented_form():
    model = {
        "sites": [{"position_A": [3 * k, 0, 0], "moment_muB": 1 + k} for k in range(4)],
        "pairs": [{"i": 2, "j": 0, "tensor_meV": np.arange(9).reshape(3, 3)}],
        "anisotropy": [{"site": 1, "axis": [0, 2, 0], "K_meV": 2, "order": 4}],
        "cubic_anisotropy": [{"site": 2, "K1_meV": 3, "K2_meV": 5}],
        "biquadratic": [{"i": 0, "j": 1, "B_meV": 7}],
        "chiral_biquadratic": [{"i": 1, "j": 2, "C_meV": [11, 0, 0]}],
        "three_spin": [{"sites": [0, 1, 2], "Y_meV": 13}],
        "four_spin": [{"sites": [0, 1, 2, 3], "K_meV": 17}],
        "scalar_chirality": [{"sites": [1, 2, 3], "chi_meV": 19}],
        "field_T": [0, 0, 23],
    }
    a, b, c, d = spins = random_spins(4, np.random.default_rng(1))
    expected = (
        c @ np.arange(9).reshape(3, 3) @ a
        + 2 * b[1] ** 4
        + 3 * (c**2 @ np.roll(c, 1) ** 2)
        + 5 * np.prod(c**2)
        + 7 * (a @ b) ** 2
        + 11 * np.cross(b, c)[0] * (b @ c)
        + 13 * (a @ b) * (b @ c)
        + 17 * ((a @ b) * (c @ d) + (a @ d) * (b @ c) - (a @ c) * (b @ d))
        + 19 * b @ np.cross(c, d)
        - 23 * MU_B * spins[:, 2] @ [1, 2, 3, 4]
    )
    assert last_step(model, {"task": "rotation", "spins": spins})["energies_meV"][0] == pytest.approx(
        expected
    )
    assert len(last_step(model, {"task": "exchange"})["other_terms"]) == 3


def test_dipoles_prefer_the_bond(dimer):
    energies = last_step(dimer | {"dipolar": True}, {"task": "rotation", "step_deg": 90})["energies_meV"]
    assert energies[0] - energies[1] == pytest.approx(3 * 0.0536815 * 2**2 / 2.5**3, rel=1e-5)


def test_rotation_is_right_handed_and_makes_one_turn(moment):
    step = {"task": "rotation", "spins": [[1, 0, 0]], "axis": [0, 0, 1], "step_deg": 90}
    result = last_step(moment | {"field_T": [0, 1, 0]}, step)
    assert result["angles_deg"] == [0, 90, 180, 270]
    np.testing.assert_allclose(result["energies_meV"], 2 * MU_B * np.array([0, -1, 0, 1]), atol=1e-12)


@pytest.mark.parametrize("method", ["search", "newton"])
def test_ground_state_of_a_canted_dimer(dimer, method):
    result = last_step(dimer, {"task": "ground-state", "method": method, "seed": 2**63 - 1})
    assert result["energy_meV"] == pytest.approx(-5)
    np.testing.assert_allclose(np.cross(*result["spins"]), [0, -0.6, 0], atol=1e-6)
    assert result["max_torque_meV"] < 1e-6 and abs(result["lowest_hessian_meV"]) < 1e-5


def test_newton_stays_in_its_valley_and_the_search_does_not(moment):
    model, start = moment | EASY_Z | {"field_T": [0, 0, -1]}, {"task": "ground-state", "spins": [[0.1, 0, 1]]}
    assert last_step(model, start | {"method": "newton"})["spins"][0][2] == pytest.approx(1)
    found = last_step(model, start)
    assert found["spins"][0][2] == pytest.approx(-1)
    assert found["minima_meV"] == pytest.approx([-0.5 - 2 * MU_B, -0.5 + 2 * MU_B])


def test_the_search_finds_neel_order_from_a_ferromagnetic_start(cubic):
    model = cubic | {"supercell": [4, 4, 2], "pairs": [pair | {"J_meV": 10} for pair in cubic["pairs"]]}
    assert last_step(model, {"task": "ground-state", "starts": 2})["energy_meV"] == pytest.approx(-30 * 32)


def test_pinned_spins_keep_their_direction(dimer):
    result = last_step(dimer | {"pinned": [0]}, {"task": "ground-state", "spins": [[1, 0, 0], [0, 1, 0]]})
    np.testing.assert_allclose(result["spins"], [[1, 0, 0], [0.8, 0, 0.6]], atol=1e-6)


def test_a_step_starts_from_the_last_or_a_named_configuration(moment):
    relax = {"task": "ground-state", "method": "newton"}
    steps = [
        relax | {"name": "down", "spins": [[0.1, 0, -1]]},
        relax | {"name": "up", "spins": [[0.1, 0, 1]]},
    ]
    model = moment | EASY_Z
    assert last_step(model, *steps[::-1], {"task": "exchange"}, relax)["spins"][0][2] == pytest.approx(-1)
    assert last_step(model, *steps, relax | {"spins": "down"})["spins"][0][2] == pytest.approx(-1)


def test_a_forgotten_supercell_is_warned_of(cubic):
    step = {"task": "ground-state", "method": "newton"}
    with pytest.warns(AccuracyWarning, match="no supercell is given"):
        last_step(cubic, step)
    assert last_step(cubic | {"supercell": [1, 1, 1]}, step)["energy_meV"] == pytest.approx(-30)


def test_thermal_dimer_follows_langevin_and_its_seed(dimer):
    model = dimer | {"pairs": [{"i": 0, "j": 1, "J_meV": -4}]}
    step = {"task": "thermal", "temperatures_K": [60, 20], "sweeps": 2e3, "seed": 1}
    result = last_step(model, step)
    cosine = langevin(4 / (K_B * np.array([60, 20])))
    misses = np.abs(result["magnetization"] - np.sqrt((1 + cosine) / 2))
    assert (misses < 4 * np.array(result["magnetization_error"])).all()
    np.testing.assert_allclose(result["energy_meV"], -2 * cosine, rtol=0.05)
    assert {"specific_heat", "susceptibility", "binder"} < result.keys()
    assert last_step(model, step)["magnetization"] == result["magnetization"]
    assert last_step(model, step | {"seed": 2})["magnetization"] != result["magnetization"]


def test_default_temperatures_run_from_order_to_disorder(cubic):
    result = last_step(cubic | {"supercell": [4, 4, 4]}, {"task": "thermal", "sweeps": 1000})
    assert result["magnetization"][0] > 0.9 and result["magnetization"][-1] < 0.3


def test_sizes_give_a_critical_temperature_or_null(cubic):
    step = {"task": "thermal", "sizes": [3, 6], "sweeps": 1500, "replicas": 2}
    result = last_step(cubic, step | {"temperatures_K": [120, 150, 180, 220]})
    assert result["critical_temperature_K"] == pytest.approx(167.45, rel=0.06)
    with pytest.warns(AccuracyWarning, match="outside the given range"):
        result = last_step(cubic, step | {"temperatures_K": [400, 500]})
    assert result["critical_temperature_K"] is None and result["converged"]
    assert "disordered even at 400 K" in result["critical_temperature_reason"]


def test_observables_are_those_of_the_largest_size(cubic):
    observables = {"structure_factor": {"q_per_A": [[0, 0, 0]]}}
    step = {"task": "thermal", "temperatures_K": [120, 220], "sizes": [3, 6], "sweeps": 2000, "replicas": 2}
    result = last_step(cubic, step | {"observables": observables})
    expected = 6**3 * np.square(result["magnetization"])
    np.testing.assert_allclose(np.ravel(result["observables"]["structure_factor"]), expected, rtol=0.15)


def test_a_skyrmion_keeps_its_charge_in_time(cubic):
    x, y = np.indices((9, 9)).reshape(2, -1) - 4.0
    polar, azimuth = np.pi * np.clip(1 - np.hypot(x, y) / 4, 0, 1), np.arctan2(y, x)
    spins = np.c_[np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    step = {"task": "dynamics", "spins": spins, "duration_fs": 5, "observables": {"topological_charge": {}}}
    result = last_step(cubic | {"supercell": [9, 9, 1]}, step)
    assert result["observables"]["topological_charge"] == pytest.approx([-1] * len(result["times_fs"]))


def test_cold_anisotropy_free_energy_is_the_anisotropy(cubic):
    step = {"task": "thermal-anisotropy", "temperatures_K": [0.5], "sweeps": 3000}
    result = last_step(cubic | EASY_Z | {"supercell": [2, 2, 2]}, step)
    expected = 0.5 * np.sin(np.radians(result["angles_deg"])) ** 2
    np.testing.assert_allclose(result["free_energy_meV"][0], expected, atol=0.005)


def test_field_sweep_follows_langevin(moment):
    step = {"task": "field-sweep", "temperature_K": 5, "fields_T": [[0, 0, -2], [0, 0, 8]], "sweeps": 2000}
    expected = langevin(2 * MU_B * np.array([-2, 8]) / (5 * K_B))
    np.testing.assert_allclose(
        np.array(last_step(moment, step)["magnetization_vector"])[:, 2], expected, atol=0.02
    )


def test_macrospin_follows_the_closed_form_and_the_summary_keeps_the_last_point(moment):
    step = {
        "task": "dynamics",
        "spins": [[1, 0, 0]],
        "damping": 0.1,
        "duration_fs": 5003,
        "record_every_fs": 1,
    }
    results = spinkkr.run({"model": moment | {"field_T": [0, 0, 10]}, "step": [step]})
    result = results.summary["steps"]["dynamics"]
    assert len(result["times_fs"]) < len(results.steps["dynamics"]["times_fs"]) == 5004
    assert result["times_fs"][-1] == 5003
    phase = GAMMA * 10 * np.array(result["times_fs"]) / 1.01
    expected = np.array([np.cos(phase), np.sin(phase), np.sinh(0.1 * phase)]) / np.cosh(0.1 * phase)
    np.testing.assert_allclose(result["magnetization"], expected.T, atol=1e-4)


RAMP = {"times_fs": [0, 500], "values": [[0, 0, 0], [0, 0, 8]]}
HALF_SINE = {"times_fs": [0], "values": [[0, 0, 8]], "frequency_THz": 0.5}
FIELD_LIKE = {"polarizer": [0, 0, 1], "field_like_T": 4}
TORKANCE = {"electric_field_V_per_nm": [0.01, 0, 0], "field_like_ea0": [[0, 0, 0], [0, 0, 0], [1, 0, 0]]}


@pytest.mark.parametrize(
    ("drive", "mean_field_T"),
    [
        ({"added_field_T": [0, 0, 8]}, 8),
        ({"added_field_T": RAMP}, 6),
        ({"added_field_T": HALF_SINE}, 16 / np.pi),
        ({"slonczewski_torque": FIELD_LIKE, "current": {"times_fs": [0, 1000], "values": [0, 3]}}, 6),
        ({"spin_orbit_torque": TORKANCE}, 0.529177 / (2 * MU_B)),
    ],
)
def test_the_precession_angle_is_the_integral_of_the_drive(moment, drive, mean_field_T):
    x, y, _ = last_step(moment, {"task": "dynamics", "spins": [[1, 0, 0]], "damping": 0} | drive)["spins"][0]
    assert np.arctan2(y, x) == pytest.approx(GAMMA * mean_field_T * 1000, rel=1e-4)


def test_heat_starts_when_the_temperature_does(moment):
    heating = {"times_fs": [500, 600], "values": [0, 50]}
    result = last_step(moment, {"task": "dynamics", "temperature_K": heating})
    along_z, times = np.array(result["magnetization"])[:, 2], np.array(result["times_fs"])
    assert (along_z[times < 490] == 1).all() and along_z[-1] < 0.9999


def test_barrier_of_one_moment_is_its_anisotropy(moment):
    axes = [*EASY_Z["anisotropy"], {"site": 0, "axis": [0, 1, 0], "K_meV": 0.3}]
    assert last_step(moment | {"anisotropy": axes}, {"task": "barrier"})["barrier_meV"] == pytest.approx(0.5)


def test_spin_waves_of_the_cubic_ferromagnet(cubic):
    result = last_step(cubic | {"supercell": [3, 3, 3]}, {"task": "spin-waves", "path": "GXR", "g_factor": 2})
    q = np.array(result["q_per_A"])
    np.testing.assert_allclose(q[-1], np.pi / 2.5)
    np.testing.assert_allclose(
        np.ravel(result["energies_meV"]), 20 * (1 - np.cos(2.5 * q)).sum(axis=1), atol=1e-6
    )
    np.testing.assert_allclose(result["stiffness_meV_A2"], 10 * 2.5**2 * np.eye(3), atol=1e-9)


def test_spin_waves_about_an_unrelaxed_state_are_refused(dimer):
    with pytest.raises(InputError, match=r"step\[0\]\.spins: .*torque.*ground-state step"):
        last_step(dimer, {"task": "spin-waves"})


def test_ordering_temperatures_of_the_cubic_ferromagnet(cubic):
    result = last_step(cubic, {"task": "ordering", "q_per_A": [[0, 0, 0]]})
    assert result["exchange_meV"] == [[pytest.approx(-60)]]
    assert result["mean_field_temperature_K"] == pytest.approx(20 / K_B)
    assert result["rpa_temperature_K"] == pytest.approx(20 / K_B / 1.516386, rel=1e-4)  # Watson's integral


def test_an_estimate_that_does_not_apply_is_null_with_a_note(cubic):
    film = cubic | {"pairs": cubic["pairs"][:2], "periodic": [True, True, False]}
    result = last_step(film, {"task": "ordering"})
    assert result["rpa_temperature_K"] is None and "no RPA temperature" in result["notes"][0]


def test_each_species_of_an_alloy_gets_its_own_moment_and_spin(cubic):
    sites = [
        {"position_A": [0, 0, 0], "moment_muB": moment, "concentration": share}
        for moment, share in ((1, 0.25), (3, 0.5))
    ]
    model = {"cell_A": cubic["cell_A"], "sites": sites, "supercell": [4, 2, 2], "field_T": [0, 0, 1]}
    result = last_step(model, {"task": "rotation", "spins": [[0, 0, 1], [0, 0, -1]]})
    assert len(result["spins"]) == 12
    assert result["energies_meV"][0] == pytest.approx(-MU_B * (4 * 1 - 8 * 3))


def test_a_vacancy_takes_its_bonds_with_it(cubic):
    result = last_step(cubic | {"supercell": [3, 3, 3], "vacancies": [13]}, {"task": "rotation"})
    assert result["energies_meV"][0] == pytest.approx(-10 * (81 - 6))


def test_only_the_summary_leaves_out_many_spins(cubic):
    step = {"task": "rotation", "step_deg": 360}
    results = spinkkr.run({"model": cubic | {"supercell": [101, 100, 1]}, "step": [step]})
    assert "spins" not in results.summary["steps"]["rotation"]
    assert results.steps["rotation"]["spins"].shape == (10_100, 3)

"""Bad input is refused with its place, and a doubtful time step is reported."""

from types import SimpleNamespace

import numpy as np
import pytest

from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.llg import SlonczewskiTorque, SpinOrbitTorque, ZhangLiTorque, evolve
from spinkkr.spinmodels import SpinModel, terms

BOND = terms.exchange(0, 0, cell=[1, 0, 0], J_meV=-10)
RING = SpinModel([[0, 0, 0]], [2.0], [BOND], cell_A=np.eye(3), supercell=[4, 1, 1])
RUN = {"energy": RING, "spins": [[1, 0, 0], [1, 1, 0], [0, 1, 1], [0, 0, 1]], "duration_fs": 1000}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"temperature_K": -1}, "temperature_K: -1 K is negative"),
        ({"temperature_K": lambda time_fs: 500 - time_fs}, "temperature_K: -500 K at 1000 fs is negative"),
        ({"temperature_K": 10, "damping": 0}, "damping: without damping"),
        ({"time_step_fs": 50}, "time_step_fs: 50 fs is unstable: the fastest spin wave .* give about 1.6"),
        ({"time_step_fs": 5, "damping": 0, "solver": "heun"}, "unstable.* heun amplifies it"),
        ({"time_step_fs": 1, "temperature_K": 1e5}, "unstable: the thermal field"),
        ({"time_step_fs": 0}, "time_step_fs: 0 is not positive"),
        ({"time_step_fs": 1e-15}, "duration_fs: it takes"),
        ({"duration_fs": np.inf}, "duration_fs"),
        ({"damping": -0.1}, "damping: -0.1 is negative"),
        ({"damping": [0.1, 0.2]}, "damping: there are 2 values for 4 sites"),
        ({"solver": "euler"}, "solver: 'euler' is not known"),
        ({"spins": [[0, 0, 0]] * 4}, r"spins\[0\]"),
        ({"added_field_T": lambda time_fs: 1.0}, "added_field_T"),
        ({"added_field_T": lambda time_fs: [0, 0, np.nan if time_fs > 5 else 0]}, "added_field_T"),
        ({"torques": ["stt"]}, r"torques\[0\]: a str is not a torque"),
        ({"torques": [SlonczewskiTorque(polarizer=[0, 0, 0])]}, "polarizer"),
        (
            {"torques": [SpinOrbitTorque(electric_field_V_per_nm=[1, 0, 0], field_like_ea0=1)]},
            "field_like_ea0",
        ),
        (
            {"torques": [ZhangLiTorque(velocity_m_per_s=[0, 1, 0])]},
            "lattice vector 1, which has too few cells",
        ),
        ({"torques": [ZhangLiTorque(velocity_m_per_s=[1, 0, 0])] * 2}, "given twice"),
        ({"observables": [np.copy]}, "observables"),
        ({"energy": None}, "is not an Energy"),
    ],
)
def test_evolve_refuses(options, message):
    with pytest.raises(InputError, match=message):
        evolve(**RUN | options)


def test_a_stable_but_coarse_step_is_reported():
    with pytest.warns(AccuracyWarning, match="20 fs.* inaccurate"):
        evolve(**RUN, time_step_fs=20)


def test_a_step_that_shifts_the_temperature_is_reported_and_avoided():
    with pytest.warns(AccuracyWarning, match="inaccurate"):
        evolve(**RUN, time_step_fs=1, temperature_K=80, damping=1)
    weak = RUN | {"temperature_K": 10, "damping": 1e-3}
    with pytest.warns(AccuracyWarning, match="temperature that is off by 8%"):
        evolve(**weak, time_step_fs=1.43)
    # Heun's method gains (ω dt)⁴/8 in a step, and the damping takes α ω dt; ω is 0.0608 rad/fs.
    assert (0.0608 * evolve(**weak).time_step_fs) ** 3 / 8e-3 <= 0.01


def test_a_drive_that_the_step_does_not_resolve_is_reported():
    with pytest.warns(AccuracyWarning, match="do not resolve"):
        evolve(**RUN, time_step_fs=1, added_field_T=lambda time_fs: [np.sin(2 * time_fs), 0, 0])


def test_an_energy_that_stiffens_during_the_run_is_caught():
    calls = iter(range(10**6))

    def gradient(spins):
        return RING.gradient(spins) * (1 if next(calls) < 20 else 1000)

    parts = {name: getattr(RING, name) for name in ("moments_muB", "energy", "hessian", "walker")}
    with pytest.raises(InputError, match="unstable: a spin turned"):
        evolve(**RUN | {"energy": SimpleNamespace(gradient=gradient, **parts)})

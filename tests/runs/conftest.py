"""Small jobs that between them pass through every loop that is checkpointed or spread over ranks."""

import itertools

import pytest

from benchmarks.shared import results

WAVES = {"structure_factor": {"q_per_A": [[0.3, 0, 0]]}}
DYNAMICS = {"task": "dynamics", "temperature_K": 30, "time_step_fs": 0.5, "duration_fs": 10}
FILM = {"A_meV": 50, "K_meV_per_nm2": 4, "moment_muB_per_nm2": 40, "spacing_A": 8}
FAR_PAIRS = [
    {"i": 0, "j": 0, "cell": list(cell), "J_meV": 10 / sum(n * n for n in cell) ** 4, "D_meV": [0, 0, 1e-4]}
    for cell in itertools.product(range(-4, 5), repeat=3)
    if cell > (0, 0, 0)
]
THERMAL = {"task": "thermal", "temperatures_K": [40, 90], "sweeps": 40, "equilibration_sweeps": 6}


def lattice(supercell, periodic):
    bonds = [
        ([1, 0, 0], [0, 1.5, 0]),
        ([0, 1, 0], [-1.5, 0, 0]),
        ([0, 0, 1], [0, 0, 0]),
        ([2, -1, 0], [0] * 3),
    ]
    return {
        "cell_A": [[2.5, 0, 0], [0, 2.5, 0], [0, 0, 2.5]],
        "supercell": supercell,
        "periodic": periodic,
        "sites": [{"position_A": [0, 0, 0], "moment_muB": 2.0}],
        "pairs": [{"i": 0, "j": 0, "cell": cell, "J_meV": -5.0, "D_meV": dm} for cell, dm in bonds],
        "anisotropy": [
            {"site": 0, "axis": [0, 0, 1], "K_meV": -0.8},
            {"site": 0, "axis": [0, 1, 0], "K_meV": 0.2},
        ],
    }


@pytest.fixture(autouse=True)
def _own_settings(monkeypatch):
    for name in "SPINKKR_STORE", "SPINKKR_CHECKPOINT_SECONDS", "SPINKKR_MPI":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SPINKKR_THREADS", "1")


@pytest.fixture(scope="session")
def stages(tmp_path_factory):
    return tmp_path_factory.mktemp("stages")


@pytest.fixture(scope="session")
def differences():
    return lambda first, second: results.differences(first._tree, second._tree)


@pytest.fixture(scope="session")
def jobs():
    island, walkers = lattice([6, 4, 1], [False] * 3), {"sampler": "recompute", "sweeps": 20, "replicas": 2}
    flow = {"zhang_li_torque": {"velocity_m_per_s": [100, 50, 0]}}
    return {
        "sampling": {
            "model": island,
            "step": [
                THERMAL | {"observables": WAVES},
                THERMAL | walkers | {"name": "walkers"},
                THERMAL | {"task": "thermal-anisotropy", "spins": [[0, 0, 1]]},
                {
                    "task": "field-sweep",
                    "temperature_K": 9,
                    "fields_T": [[0, 0, 1], [0, 0, -1]],
                    "sweeps": 50,
                },
                DYNAMICS | {"observables": WAVES},
            ],
        },
        "relaxing": {
            "model": island,
            "step": [
                {"task": "ground-state", "starts": 2},
                {"task": "barrier", "images": 6, "tolerance_meV": 1e-2},
                {"task": "ground-state", "name": "newton", "method": "newton", "spins": "random"},
                {"task": "rotation", "step_deg": 9},
            ],
        },
        # Its lengths divide by nothing, so that the blocks of the folded grid are uneven.
        "large": {
            "model": lattice([47, 37, 31], [True, False, True]) | {"pinned": [0, 25_000]},
            "step": [
                THERMAL | {"temperatures_K": [90], "sweeps": 4, "equilibration_sweeps": 2},
                DYNAMICS | flow | {"duration_fs": 2, "observables": WAVES, "record_every_fs": 1},
                DYNAMICS | {"name": "cold", "temperature_K": 0, "duration_fs": 2},
            ],
        },
        # So many neighbours go by Fourier transforms, and their signs give an order that fits no cell.
        "search": {
            "model": lattice([12] * 3, [True] * 3) | {"pairs": FAR_PAIRS},
            "step": [
                THERMAL | {"temperatures_K": [50, 400], "sizes": [2, 8], "precision": 0.1},
                DYNAMICS | {"duration_fs": 2, "time_step_fs": 0.1},
            ],
        },
        "walls": {
            "model": lattice([40, 1, 1], [False, True, True]),
            "step": [
                {"task": "wall-motion", "micromagnetic": FILM, "damping": 0.5, "added_field_T": [0, 0, 0.1]}
                | {"strengths": [1, 2], "max_duration_fs": 2000},
                {"task": "wall-thermal", "temperatures_K": [5], "sweeps": 16, "angles": 4},
            ],
        },
        "rashba": {
            "rashba": {"alpha_meV_A": -400, "effective_mass": 0.26, "fermi_energy_meV": 410}
            | {"impurities": [{"position_A": [x, 0]} for x in (0, 10.42)]},
            "step": [
                {"task": "exchange"},
                {"task": "ground-state", "energy": "abinitio", "method": "newton", "spins": "random"},
                {"task": "friedel", "bias_meV": 0, "step_A": 1},
            ],
        },
        "crystal": {
            "bulk": {"element": "Fe", "lattice": "bcc", "a_A": 2.8665},
            "method": {"accuracy": "quick", "tolerance_Ry": 1e-4, "contour_points": 8, "bulk_kmesh": 8},
            "model": {"supercell": [2, 1, 1]},
            "step": [
                {"task": "exchange", "radius_A": 3},
                {"task": "anisotropy"},
                {"task": "density-of-states", "from_eV": -1, "to_eV": 1, "broadening_eV": 0.5},
                {"task": "ground-state", "energy": "abinitio", "method": "newton"}
                | {"spins": [[0, 0, 1], [0.2, 0, 1]], "tolerance_meV": 0.1},
            ],
        },
        "electrons": {
            "bulk": {"element": "Cu", "lattice": "fcc", "a_A": 3.615},
            "surface": {"miller": [0, 0, 1], "substrate_layers": 2, "vacuum_layers": 2},
            "cluster": {
                "environment_shells": 0,
                "atoms": [{"element": "Fe", "site": [i, 0, 1], "spin": [i, 0, 5]} for i in (0, 1)],
            },
            "method": {"accuracy": "quick", "relativity": "scalar", "tolerance_Ry": 1e-4}
            | {"contour_points": 8, "bulk_kmesh": 8, "surface_kmesh": 8},
            "step": [
                {"task": "ground-state", "method": "newton", "energy": "abinitio", "self_consistent": True},
                {"task": "exchange"},
                THERMAL | {"energy": "abinitio", "sweeps": 20, "equilibration_sweeps": 24},
                THERMAL | walkers | {"name": "walkers", "energy": "abinitio", "sampler": "metropolis"},
                {"task": "barrier", "energy": "abinitio", "spins": "ground-state", "images": 4}
                | {"max_iterations": 9},
                DYNAMICS,
            ],
        },
    }

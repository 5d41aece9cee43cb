"""The speed-up of several MPI ranks over one, with one thread each.

    python -m benchmarks.speed.ranks [--ranks 2] [--parts electrons temperatures ...]

Each part is one job, run first on one rank and then under mpiexec, after a small job of the same kind has
loaded its kernels. The times are those that the results record for each stage and step. The exit status is 1
if the results differ by more than 1e-10. Run it on an otherwise idle machine with a core for each rank.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import spinkkr
from benchmarks.shared.results import differences
from spinkkr.core import ranks
from spinkkr.core.store import read_tree, write_tree

AIM_ON_TWO = 1.7
TOLERANCE = 1e-10


def cubic(supercell):
    return {
        "cell_A": [[2.5, 0, 0], [0, 2.5, 0], [0, 0, 2.5]],
        "supercell": supercell,
        "sites": [{"position_A": [0, 0, 0], "moment_muB": 2.0}],
        "pairs": [{"i": 0, "j": 0, "cell": cell, "J_meV": -10} for cell in ([1, 0, 0], [0, 1, 0], [0, 0, 1])],
        "anisotropy": [{"site": 0, "axis": [0, 0, 1], "K_meV": -0.5}],
    }


def jobs(is_small):
    """By part. The small ones run the same code."""

    def amount(whole, small):
        return small if is_small else whole

    thermal = {"task": "thermal"}
    atoms = [{"element": "Fe", "site": [i, j, 1]} for i, j in amount([(0, 0), (1, 0), (0, 1)], [(0, 0)])]
    coarse = {"contour_points": 8, "bulk_kmesh": 8, "surface_kmesh": 8, "max_iterations": 40}
    return {
        "electrons": {
            "bulk": {"element": "Cu", "lattice": "fcc", "a_A": 3.615},
            "surface": {"miller": [0, 0, 1]} | amount({}, {"substrate_layers": 2, "vacuum_layers": 2}),
            "cluster": {"atoms": atoms, "environment_shells": amount(1, 0)},
            "method": {"accuracy": "quick"} | amount({"tolerance_Ry": 1e-4}, coarse | {"tolerance_Ry": 1e-3}),
        },
        "temperatures": {
            "model": cubic([32] * 3),
            "step": [thermal | {"temperatures_K": list(range(100, 260, 20)), "sweeps": amount(400, 4)}],
        },
        "lattice": {
            "model": cubic([96] * 3),
            "step": [
                thermal | {"temperatures_K": [150], "replicas": 1, "sweeps": amount(120, 4)},
                {"task": "dynamics", "temperature_K": 150, "time_step_fs": 1, "duration_fs": amount(300, 2)},
            ],
        },
        "images": {
            "model": cubic([32] * 3),
            "step": [
                {"task": "barrier", "spins": [[0, 0, 1]], "images": 10, "max_iterations": amount(80, 1)},
            ],
        },
    }


def work(folder, parts):
    """What each rank does."""
    warnings.simplefilter("ignore")
    for part in parts:
        spinkkr.run(jobs(True)[part])
        results = spinkkr.run(jobs(False)[part])
        if ranks.launched()[0] == 0:
            write_tree(folder / f"{part}.h5", results.scf | results.steps)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--parts", nargs="+", choices=list(jobs(True)), default=list(jobs(True)))
    parser.add_argument("--work", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work is not None:
        return work(options.work, options.parts)
    if (
        mpiexec := shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    ) is None:
        raise SystemExit('There is no mpiexec. Install "spinkkr[mpi]".')
    os.environ.update(SPINKKR_THREADS="1", OMP_NUM_THREADS="1")
    os.environ.pop("SPINKKR_STORE", None)
    worst = 0.0
    with tempfile.TemporaryDirectory() as name:
        folders = Path(name) / "one", Path(name) / "several"
        for folder, launcher in zip(folders, ([], [mpiexec, "-n", str(options.ranks)]), strict=True):
            command = [sys.executable, "-m", __spec__.name, "--work", folder, "--parts", *options.parts]
            subprocess.run(launcher + command, check=True)
        print(f"{'':26}{'1 rank, s':>10}{f'{options.ranks} ranks, s':>12}{'speed-up':>10}{'difference':>12}")
        for part in options.parts:
            one, several = (read_tree(folder / f"{part}.h5") for folder in folders)
            for key in one:
                before, after = one[key]["seconds"], several[key]["seconds"]
                worst = max(worst, gap := max(differences(one[key], several[key]).values(), default=0))
                print(f"{f'{part}: {key}':26}{before:10.1f}{after:12.1f}{before / after:10.2f}{gap:12.1g}")
    print(f"The aim on two ranks is a speed-up of {AIM_ON_TWO}.")
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    raise SystemExit(main())
